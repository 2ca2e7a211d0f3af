"""Where a column is in a Parquet file, which may be older than its table's columns."""

from collections.abc import Container, Iterable

import pyarrow as pa
import pyarrow.compute as pc

from chipdask.read.table import whole

Path = tuple[str, ...]
"""A column's name and those of the fields that lead into it. Empty if the file lacks it."""


def leaves_of(fields: Iterable[pa.Field], parents: Path = ()) -> dict[Path, pa.Field]:
    """The columns, with each struct's fields in its place."""
    leaves: dict[Path, pa.Field] = {}
    for field in fields:
        path = (*parents, field.name)
        leaves |= leaves_of(field.type, path) if pa.types.is_struct(field.type) else {path: field}
    return leaves


def places_in(
    table: dict[Path, pa.Field], stored: dict[Path, pa.Field], folders: Container[str]
) -> dict[Path, Path]:
    """Where a file stores each of its table's columns, bar those that its folders supply.

    Iceberg numbers its fields, so that one can be renamed, or dropped and its name used again.
    """
    numbered = all(map(_number, [*table.values(), *stored.values()]))

    def key(path: Path, field: pa.Field) -> object:
        return _number(field) if numbered else ".".join(path).casefold()

    paths = {key(path, field): path for path, field in stored.items()}
    places = {path: paths.get(key(path, field), ()) for path, field in table.items()}
    return {path: at for path, at in places.items() if at or path[0] not in folders}


def dotted(paths: Iterable[Path]) -> list[str]:
    """The names by which to ask a file for these columns."""
    return list(dict.fromkeys(".".join(path) for path in paths if path))


def column_at(batch: pa.RecordBatch, path: Path) -> pa.Array:
    if not path:
        return pa.nulls(len(batch))
    column = batch.column(batch.schema.names.index(path[0]))
    column = pc.struct_field(column, list(path[1:])) if path[1:] else column
    return whole(column) if isinstance(column, pa.ChunkedArray) else column


def _number(field: pa.Field) -> bytes | None:
    return (field.metadata or {}).get(b"PARQUET:field_id")
