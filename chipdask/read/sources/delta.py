"""The files that make up a Delta table today. Its folder also holds those of earlier versions."""

import json
from typing import Any
from urllib.parse import unquote

import pyarrow as pa
from fsspec.implementations.local import LocalFileSystem

from chipdask.errors import InputError
from chipdask.read.sources.files import File, reason_for

# Features that leave a plain reading of the live Parquet files correct.
_HARMLESS = {"timestampNtz", "typeWidening", "v2Checkpoint", "vacuumProtocolCheck", "variantType"}
_S3_SETTINGS = {
    "key": "aws_access_key_id",
    "secret": "aws_secret_access_key",
    "token": "aws_session_token",
    "endpoint_url": "aws_endpoint_url",
    "region_name": "aws_region",
    "anon": "aws_skip_signature",
}


def live_files(fs: Any, path: str, name: str, storage_options: dict[str, Any]) -> list[File]:
    """The data files of the table's latest version, read through `fs` like any others."""
    try:
        from deltalake import DeltaTable
    except ImportError:
        raise InputError(
            f"{name} is a Delta table, which needs another package: pip install 'chipdask[delta]'."
        ) from None
    local = isinstance(fs, LocalFileSystem)
    url = path if local else fs.unstrip_protocol(path)
    try:
        table = DeltaTable(url, storage_options=None if local else _translated(storage_options))
        _check_features(table, name)
        actions = pa.table(table.get_add_actions(flatten=True))
        keys = table.metadata().partition_columns
    except InputError:
        raise
    except Exception as error:
        reason = reason_for(error, storage_options)
        raise InputError(f"Cannot read the Delta table {name}: {reason}.") from None
    if not len(actions):
        raise InputError(f"The Delta table {name} has no rows.")

    wanted = ["path", "size_bytes", "modification_time", *(f"partition.{key}" for key in keys)]
    files = []
    for action in sorted(actions.select(wanted).to_pylist(), key=lambda action: action["path"]):
        relative, size, written, *values = action.values()
        if "://" in relative or relative.startswith(("/", "file:")):
            raise InputError(f"The Delta table {name} is a shallow clone; read its source instead.")
        relative = unquote(relative)
        folders = {k: None if v is None else str(v) for k, v in zip(keys, values, strict=True)}
        shown = f"{name}/{relative}"
        files.append(
            File(fs, f"{path}/{relative}", shown, size, str(written), folders, named=False)
        )
    return files


def _check_features(table: Any, name: str) -> None:
    features = {str(feature) for feature in table.protocol().reader_features or ()} - _HARMLESS
    features.discard("columnMapping")
    if table.metadata().configuration.get("delta.columnMapping.mode", "none") != "none":
        features.add("columnMapping")
    if "deletionVectors" in features and not len(pa.table(table.deletion_vectors())):
        features.remove("deletionVectors")
    if features:
        raise InputError(
            f"The Delta table {name} uses {', '.join(sorted(features))}, which chipdask cannot "
            "honour; export it as Parquet, or pass it as a frame."
        )


def _translated(options: dict[str, Any]) -> dict[str, str]:
    """fsspec's storage options under the names that deltalake knows."""
    flat = {**options.get("client_kwargs", {}), **options}
    settings = {
        _S3_SETTINGS.get(key, key): value if isinstance(value, str) else json.dumps(value)
        for key, value in flat.items()
        if isinstance(value, str | int | float)
    }
    if settings.get("aws_endpoint_url", "").startswith("http://"):
        settings["aws_allow_http"] = "true"
    return settings
