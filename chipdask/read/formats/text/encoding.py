"""Find how text is encoded, and decode the values that a log needs."""

import codecs
import re
import sys
import warnings
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from chipdask.errors import DataWarning, InputError, option
from chipdask.read.cells import shown
from chipdask.read.formats.text.lines import HEAD_BYTES, LOOKAHEAD, check_lines
from chipdask.read.sources.compression import Content
from chipdask.read.sources.files import File

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROLS = re.compile(rb"[\x00-\x08\x0e-\x19]")
# Western words have an accent here and there. Other scripts have nothing else.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{3}|^[\x80-\xff]{2}$|[\x81\x8d\x8f\x90\x9d]")


@dataclass(frozen=True)
class Text:
    """A text file's `content`, and the whole lines of its `head`, whose text begins at `start`.

    An `encoding` of None is UTF-8, with Windows-1252 for any value that cannot be UTF-8.
    """

    content: Content
    encoding: str | None
    head: bytes
    start: int
    is_whole: bool

    def estimated_size(self) -> int:
        return len(self.head) if self.is_whole else self.content.estimated_size()


def open_head(file: File, head: bytes, chosen: str | None) -> Text:
    """Settle the encoding from the first bytes, and read far enough to see some rows."""
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    encoding = marked or chosen or _unmarked_utf16(head)
    if encoding == "utf-8-sig":
        encoding = "utf-8"
    content = Content(file)
    if encoding is not None and not _is_bytewise(encoding):
        content, encoding = Content(file, wide=encoding), "utf-8"
        head = content.head(HEAD_BYTES)
    if len(_CONTROLS.findall(head[:4096].replace(b"\x01", b""))) > len(head[:4096]) // 50:
        raise InputError(
            f"{file.name} is corrupt, or in a binary format that chipdask does not read; "
            "it reads Parquet, delimited text, JSON and xlsx."
        )
    size = HEAD_BYTES
    if len(head) == size and len(re.findall(rb"[\r\n][^#%\r\n]", head)) < 20:
        head = content.head(size := LOOKAHEAD)
    start = len(codecs.BOM_UTF8) if head.startswith(codecs.BOM_UTF8) else 0
    if encoding is None and _has_utf8_letters(head):
        encoding = "utf-8"
    return Text(content, encoding, head, start, is_whole=len(head) < size)


def whole_lines(text: Text) -> bytes:
    """The head without its byte-order mark, and without a last line that may be cut short."""
    check_lines(text.content, text.head, 0)
    end = len(text.head) if text.is_whole else max(map(text.head.rfind, (b"\n", b"\r"))) + 1
    return text.head[text.start : end]


def decode_loosely(value: bytes, encoding: str | None) -> str:
    """Decode a heading or a sample, which must not fail."""
    try:
        return value.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        return value.decode(encoding or "cp1252", errors="replace")


def decode_column(
    column: pa.Array, encoding: str | None, name: str
) -> tuple[pa.Array, np.ndarray | None]:
    """A binary column as text, and a mask of the values that cannot be decoded, if any."""
    if encoding in (None, "utf-8"):
        try:
            return column.cast(pa.string()), None
        except pa.ArrowInvalid:
            pass
    coded = column.dictionary_encode()
    spelt = [decode(value, encoding) for value in coded.dictionary.to_pylist()]
    text = pa.array(spelt, pa.string()).take(coded.indices)
    if text.null_count:
        return text, text.is_null().to_numpy(zero_copy_only=False)
    if encoding is None:
        warn_of_code_page(name)
    return text, None


def decode(value: bytes, encoding: str | None) -> str | None:
    """The text of some bytes, or None if they are not in the encoding."""
    try:
        return value.decode(encoding or "utf-8")
    except UnicodeDecodeError:
        return None if encoding or _NOT_WESTERN.search(value) else value.decode("cp1252")


def undecodable(place: str, value: bytes, encoding: str | None) -> InputError:
    return InputError(
        f"{place}: {shown(value[:100])} is not {encoding or 'utf-8'} text; name the file's "
        f"encoding with {option('encoding')}, such as cp1252, cp1251 or shift_jis."
    )


def warn_of_code_page(name: str) -> None:
    """Tell the user of the guess, even from a worker in another process."""
    message = (
        f"{name} is not UTF-8 and was read as Windows-1252; if it is not, pass "
        f"{option('encoding')}."
    )
    distributed = sys.modules.get("distributed")
    (distributed.warn if distributed else warnings.warn)(message, DataWarning, stacklevel=2)


def _is_bytewise(encoding: str) -> bool:
    """Whether a byte that looks like a separator is always one, so lines split before decoding."""
    single = re.fullmatch(
        r"utf-8|ascii|cp(125\d|437|85\d|86[0-3569])|iso8859-.*|koi8-.|mac-.*", encoding
    )
    return single is not None


def _unmarked_utf16(head: bytes) -> str | None:
    even, odd = head[0:2000:2], head[1:2000:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) > len(high) / 3 and low.count(0) <= len(low) / 20:
            return name
    return None


def _has_utf8_letters(head: bytes) -> bool:
    if head.isascii():
        return False
    text = head.decode(errors="replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - broken > 2 * broken
