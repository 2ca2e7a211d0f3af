"""From parsed JSON records to the values of columns, and to the types that Arrow can read."""

import json
import re
from collections.abc import Iterator
from typing import Any

import pyarrow as pa

from chipdask.read.cells import to_column

Path = tuple[str | int, ...]


class _Fraction(str):
    """A JSON number with a fraction or an exponent, kept as it was written."""


DECODER = json.JSONDecoder(parse_float=_Fraction, strict=False)


def leaves_of(record: Any, parents: Path = ()) -> Iterator[Path]:
    for key, value in record.items() if isinstance(record, dict) else enumerate(record):
        if isinstance(value, dict) and value:
            yield from leaves_of(value, (*parents, key))
        else:
            yield (*parents, key)


def look_up(record: Any, path: Path) -> Any:
    for key in path:
        if isinstance(record, dict):
            record = record.get(key)
        elif isinstance(record, list) and isinstance(key, int) and key < len(record):
            record = record[key]
        else:
            return None
    return record


def is_nested(value: Any) -> bool:
    return isinstance(value, dict | list)


def cells_of(row: list[Any], n_ids: int) -> Iterator[Any]:
    """The values of a row, with each list of receivers opened."""
    for index, value in enumerate(row):
        yield from value if 0 < index < n_ids and isinstance(value, list) else [value]


def id_column(values: list[Any]) -> pa.Array:
    """Integers if all are, in which 7.0 is 7, and text otherwise."""
    return to_column([*map(_whole, values)])


def _whole(value: Any) -> Any:
    if type(value) is list:
        return [*map(_whole, value)]
    # Past 2**53 a float may have been rounded, and is left to be refused.
    is_whole = type(value) is _Fraction and re.fullmatch(r"-?\d{1,16}\.0+", value)
    return int(float(value)) if is_whole and abs(float(value)) < 2**53 else value


def arrow_type(values: list[Any], may_round: bool) -> pa.DataType | None:
    kinds = set(map(type, values)) - {type(None)}
    if kinds == {list}:
        inner = arrow_type([item for value in values for item in value or ()], False)
        return inner and pa.list_(inner)
    if may_round and kinds and kinds <= {int, _Fraction}:
        return pa.float64()
    return pa.int64() if kinds == {int} else pa.string() if kinds == {str} else None


def arrow_fields(leaves: list[tuple[Path, Any]]) -> list[pa.Field]:
    fields = []
    for key in dict.fromkeys(path[0] for path, _ in leaves):
        below = [(path[1:], kind) for path, kind in leaves if path[0] == key]
        nested = [leaf for leaf in below if leaf[0]]
        fields.append(pa.field(key, pa.struct(arrow_fields(nested)) if nested else below[0][1]))
    return fields
