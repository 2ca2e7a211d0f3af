"""Delta tables.

`deltalake` is shown a local copy of the log. It thus reaches no storage itself, and a table can be
wherever fsspec reads, with fsspec's own endpoint and credentials.
"""

import json
import tempfile
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np
import pyarrow as pa

from chipdask.errors import InputError
from chipdask.read.cells import flags
from chipdask.read.sources.lakes.snapshot import Live, Root, Snapshot, packed

_HONOURED = {
    *("deletionVectors", "timestampNtz", "typeWidening", "v2Checkpoint", "vacuumProtocolCheck"),
    *("variantType", "columnMapping"),  # the last only while its mode is none
}


def read_delta(root: Root) -> Snapshot:
    """The latest version."""
    try:
        from deltalake import DeltaTable
    except ImportError:
        raise InputError(
            f"{root.name} is a Delta table, which needs another package: "
            "pip install 'chipdask[delta]'."
        ) from None
    with tempfile.TemporaryDirectory(prefix="chipdask-") as scratch:
        copy = Path(scratch)
        _fetch(root, _log_files(root), copy)
        table = DeltaTable(copy)
        features = {str(feature) for feature in table.protocol().reader_features or ()}
        _check_features(table, features, root.name)
        deleted = _deleted_rows(table, root, copy) if "deletionVectors" in features else {}
        actions = pa.table(table.get_add_actions(flatten=True))
        keys = table.metadata().partition_columns
        stored = [field for field in pa.schema(table.schema().to_arrow()) if field.name not in keys]
        note = f"Read version {table.version()} of the Delta table {root.name}."

    files = []
    wanted = ["path", *(f"partition.{key}" for key in keys)]
    for action in actions.select(wanted).to_pylist() if len(actions) else ():
        relative, *values = action.values()
        if "://" in relative or relative.startswith(("/", "file:")):
            raise InputError(
                f"The Delta table {root.name} is a shallow clone; read its source instead."
            )
        folders = {k: None if v is None else str(v) for k, v in zip(keys, values, strict=True)}
        files.append(Live(unquote(relative), folders, deleted.pop(unquote(relative), b"")))
    if deleted:
        raise ValueError(f"a deletion vector names {min(deleted)}, which is not in the table")
    return Snapshot(files, note, pa.schema(stored))


def _log_files(root: Root) -> list[str]:
    """The last checkpoint and the commits since."""
    first = 0
    with suppress(FileNotFoundError, ValueError, KeyError):
        first = int(
            json.loads(root.fs.cat_file(f"{root.path}/_delta_log/_last_checkpoint"))["version"]
        )
    names = root.names("_delta_log")
    wanted = [name for name in names if name[:20].isdecimal() and int(name[:20]) >= first]
    if "_sidecars" in names:
        wanted += [f"_sidecars/{name}" for name in root.names("_delta_log/_sidecars")]
    return [f"_delta_log/{name}" for name in wanted if name.endswith((".json", ".parquet"))]


def _fetch(root: Root, relatives: list[str], copy: Path) -> None:
    # One at a time: given several, fsspec would read a bracket in the path as a pattern.
    for relative in relatives:
        (copy / relative).parent.mkdir(parents=True, exist_ok=True)
        root.fs.get_file(f"{root.path}/{relative}", str(copy / relative))


def _check_features(table: Any, features: set[str], name: str) -> None:
    unknown = features - _HONOURED
    if table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none":
        unknown.add("columnMapping")
    if unknown:
        raise InputError(
            f"The Delta table {name} uses {', '.join(sorted(unknown))}, which chipdask cannot "
            "honour; export it as Parquet, or pass it as a frame."
        )


def _deleted_rows(table: Any, root: Root, copy: Path) -> dict[str, bytes]:
    # The vectors' files lie in the table's folder, or below a random prefix there.
    names = root.names("")
    prefixes = [name for name in names if name.isalnum() and root.fs.isdir(f"{root.path}/{name}")]
    names += [f"{prefix}/{name}" for prefix in prefixes for name in root.names(prefix)]
    _fetch(
        root, [name for name in names if "deletion_vector_" in name and name[-4:] == ".bin"], copy
    )
    deleted = {}
    for batch in pa.RecordBatchReader.from_stream(table.deletion_vectors()):
        for uri, kept in zip(batch["filepath"].to_pylist(), batch["selection_vector"], strict=True):
            relative = unquote(uri).partition(f"/{copy.name}/")[2]
            deleted[relative] = packed(np.flatnonzero(~flags(kept.values)))
    return deleted
