"""Iceberg tables, read from their metadata with no catalogue."""

import re
from collections import defaultdict
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from chipdask.errors import InputError
from chipdask.read.sources.lakes.snapshot import Live, Root, Snapshot, packed

METADATA = re.compile(r"v?(\d*).*\.metadata\.json(\.gz)?")


def read_iceberg(root: Root, chosen: str | None = None) -> Snapshot:
    """The current snapshot in the `chosen` metadata file, or else in the latest."""
    try:
        from pyiceberg.io.fsspec import FsspecInputFile
        from pyiceberg.serializers import FromInputFile
        from pyiceberg.table import DataScan
    except ImportError:
        raise InputError(
            f"{root.name} is an Iceberg table, which needs another package: "
            "pip install 'chipdask[iceberg]'."
        ) from None
    chosen = chosen or _latest(root)
    metadata = FromInputFile.table_metadata(
        FsspecInputFile(f"{root.path}/metadata/{chosen}", root.fs)
    )

    def relative(location: str) -> str:
        """The table may have been moved or copied since it wrote down its own location."""
        home, path = (re.sub(r"^\w+:/*|^/+", "", at) for at in (metadata.location, location))
        if not path.startswith(home := f"{home.rstrip('/')}/"):
            raise _refusal(root, "files outside its own folder")
        return path[len(home) :]

    class Storage:
        def new_input(self, location: str) -> Any:
            return FsspecInputFile(f"{root.path}/{relative(location)}", root.fs)

    storage: Any = Storage()
    try:
        tasks = list(DataScan(metadata, storage).plan_files())
    except ValueError as error:
        if "equality deletes" in str(error):
            raise _refusal(root, "equality deletes") from None
        raise
    if formats := {task.file.file_format.name for task in tasks} - {"PARQUET"}:
        raise _refusal(root, f"{min(formats)} data files")

    deletes = {file.file_path: file for task in tasks for file in task.delete_files}
    if formats := {file.file_format.name for file in deletes.values()} - {"PARQUET"}:
        raise _refusal(root, f"{min(formats)} delete files (deletion vectors are PUFFIN)")
    positions: dict[str, dict[str, np.ndarray]] = defaultdict(dict)
    for location in deletes:
        with storage.new_input(location).open() as stream:
            rows = pq.read_table(stream, columns=["file_path", "pos"])
        for path, found in zip(
            *rows.group_by("file_path").aggregate([("pos", "list")]), strict=True
        ):
            positions[path.as_py()][location] = found.values.to_numpy()

    files = []
    for task in tasks:
        mine = positions[task.file.file_path]
        parts = [mine[file.file_path] for file in task.delete_files if file.file_path in mine]
        deleted = packed(np.concatenate(parts)) if parts else b""
        files.append(Live(relative(task.file.file_path), None, deleted))
    note = f"Read the Iceberg table {root.name} as of metadata/{chosen}."
    return Snapshot(files, note, pa.schema(metadata.schema().as_arrow()))


def _latest(root: Root) -> str:
    """The version that a hint names, or else the highest."""
    names = root.names("metadata")
    found = filter(None, map(METADATA.fullmatch, names))
    versions = {name[0]: int(name[1] or 0) for name in found if name[0][0] != "."}
    wanted = max(versions.values())
    # A file named like v3 is committed by being there, and its hint may lag behind it.
    if "version-hint.text" in names and not any(name[0] == "v" for name in versions):
        hint = root.fs.cat_file(f"{root.path}/metadata/version-hint.text").decode().strip()
        if named := {hint, f"{hint}.metadata.json"} & set(versions):
            return named.pop()
        wanted = int(hint) if hint.isdecimal() and int(hint) in versions.values() else wanted
    latest = [name for name, version in versions.items() if version == wanted]
    if len(latest) > 1:
        raise InputError(
            f"The Iceberg table {root.name} has several latest versions ({', '.join(latest[:3])}), "
            "and only its catalogue knows which was committed; give that file as the input."
        )
    return latest[0]


def _refusal(root: Root, feature: str) -> InputError:
    return InputError(
        f"The Iceberg table {root.name} has {feature}, which chipdask cannot honour; compact it "
        "into Parquet, or pass it as a frame."
    )
