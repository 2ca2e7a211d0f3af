"""Recognise what a file is by its content, and open it as a table."""

import re
import zipfile
from dataclasses import replace

from chipdask.errors import InputError
from chipdask.read.formats.parquet import ParquetTable
from chipdask.read.formats.text import open_text
from chipdask.read.formats.text.lines import HEAD_BYTES
from chipdask.read.options import Options
from chipdask.read.sources.compression import Content, codec_of
from chipdask.read.sources.files import File, folder_columns
from chipdask.read.sources.listing import is_data
from chipdask.read.table import Table

_UNREAD = {
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook",
    rb"SQLite format 3": "an SQLite database",
    rb"ARROW1|FEA1": "an Arrow (Feather) file",
    rb"Obj\x01": "an Avro file",
    rb"ORC[\x00-\x1f]": "an ORC file",
    rb"PARE[\x00-\x1f]": "an encrypted Parquet file",
    rb"%PDF-": "a PDF document",
    rb"\x80[\x02-\x05]": "a pickle",
    rb"\x93NUMPY": "a NumPy file",
    rb"7z\xbc\xaf|Rar!\x1a|(?s:.{257})ustar[\0 ]": "a tar, 7z or rar archive, to be unpacked first",
    rb"\s*<(\?xml|!DOCTYPE|!doctype|html)": "an XML or HTML page",
    rb"version https://git-lfs": "a Git LFS pointer, not the data itself",
}
_SIGNED_NAME = re.compile(r"(?i)\.(parquet|parq|pq|xlsx|zip|gz|bz2|zst|xz)$")
_LAKE_LOG = re.compile(r"(^|/)((_delta_log|_spark_metadata|\.hoodie)/|metadata/.*\.metadata\.json)")


def open_tables(file: File, options: Options) -> list[Table]:
    """The tables in a file: several for an archive, and none if it is empty."""
    head = Content(file).head(HEAD_BYTES)
    if codec := codec_of(head):
        file = replace(file, codec=codec)
        head = Content(file).head(HEAD_BYTES)
    elif not head and _SIGNED_NAME.search(file.name):
        raise file.damaged("it has no bytes")
    if re.match(rb"PAR1([\x00-\x1f]|$)", head):
        return [ParquetTable(file)]
    if head.startswith((b"PK\x03\x04", b"PK\x05\x06")) and file.codec is None:
        return _open_zip(file, options)
    for signature, kind in _UNREAD.items():
        if re.match(signature, head):
            raise InputError(
                f"{file.name} is {kind}; chipdask reads Parquet, delimited text, JSON and xlsx."
            )
    # A misnamed text file is read, but what is left of a damaged binary one may pass for text.
    misnamed = file.codec is None and _SIGNED_NAME.search(file.name)
    try:
        table = open_text(file, head, options)
    except InputError:
        if not misnamed:
            raise
        table = None
    if table is None or (misnamed and (table.is_empty or len(table.names) < 3)):
        raise file.damaged("it does not begin as its name says")
    return [table] if table.names else []


def _open_zip(file: File, options: Options) -> list[Table]:
    with file.open() as stream, zipfile.ZipFile(stream) as archive:
        entries = sorted(archive.infolist(), key=lambda entry: entry.filename)
    if any(entry.filename == "xl/workbook.xml" for entry in entries):
        from chipdask.read.formats.workbook import open_sheet

        return open_sheet(file, options)
    if any(entry.filename in ("mimetype", "[Content_Types].xml") for entry in entries):
        raise InputError(f"{file.name} is an office document; save its table as xlsx or CSV.")
    if file.member is not None:
        raise InputError(f"{file.name} is an archive inside an archive; unpack the outer one.")
    if any(entry.flag_bits & 1 for entry in entries):
        raise InputError(f"{file.name} is protected by a password; unpack it first.")
    if any(_LAKE_LOG.search(entry.filename) for entry in entries):
        raise InputError(f"{file.name} holds a lake table, such as Delta's; unpack it first.")
    entries = [entry for entry in entries if not entry.is_dir() and is_data(entry.filename)]
    members = [
        replace(
            file,
            name=f"{file.name}/{entry.filename}",
            member_size=entry.file_size,
            member=entry.filename,
            folders=file.folders | folder_columns(entry.filename),
            named=False,
        )
        for entry in entries
    ]
    return [table for member in members for table in open_tables(member, options)]
