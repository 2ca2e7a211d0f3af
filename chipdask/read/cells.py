"""Look at Arrow columns of text through their bytes, and make such columns from Python values."""

import datetime as dt
from collections.abc import Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

# Unicode's spaces, with the zero-width space and byte-order mark that pasting leaves behind.
SPACES = "".join(filter(str.isspace, map(chr, range(0x3001)))) + "\u200b\ufeff"
_CACHE_BYTES = 2**18


def is_text(kind: pa.DataType) -> bool:
    """Whether this is one of Arrow's string types."""
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def is_list(kind: pa.DataType) -> bool:
    """Whether this is one of Arrow's list types."""
    return isinstance(kind, pa.ListType | pa.LargeListType | pa.FixedSizeListType) and (
        not pa.types.is_map(kind)
    )


def matches(text: pa.Array, pattern: str) -> np.ndarray:
    """Which values hold a match of an RE2 pattern."""
    return flags(pc.match_substring_regex(text, pattern))


def flags(column: pa.Array) -> np.ndarray:
    """An Arrow column of booleans as a NumPy mask, with null as False."""
    return (column.fill_null(False) if column.null_count else column).to_numpy(zero_copy_only=False)


def text_bytes(text: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """A view of the values' bytes end to end, and the len(text) + 1 offsets that divide them."""
    _, offsets, data = text.buffers()
    width = np.int64 if text.type == pa.large_string() else np.int32
    offsets = np.frombuffer(offsets, width, text.offset + len(text) + 1)[text.offset :]
    data = np.frombuffer(data or b"", np.uint8)[offsets[0] : offsets[-1]]
    return data, offsets - offsets[0] if offsets[0] else offsets


def marks_in(text: pa.Array, marks: bytes) -> set[int]:
    """Which of some bytes occur in the values: a quick way to spare most text a pattern."""
    data = text_bytes(text)[0]
    found: set[int] = set()
    for first in range(0, len(data), _CACHE_BYTES):
        chunk = data[first : first + _CACHE_BYTES].tobytes()
        found |= {mark for mark in marks if mark in chunk}
    return found


def trimmed(text: pa.Array) -> pa.Array:
    """Text without surrounding spaces, and null where nothing is left. Clean text is not copied."""
    if text.type == pa.string_view():
        text = text.cast(pa.string())
    if not len(text):
        return text
    data, offsets = text_bytes(text)
    if len(data) and (data.min() <= ord(" ") or data.max() > 127):
        text = pc.utf8_trim(text, SPACES)
        _, offsets = text_bytes(text)
    empty = offsets[1:] == offsets[:-1]
    return pc.if_else(empty, pa.scalar(None, text.type), text) if empty.any() else text


def to_column(values: Sequence[Any], lists: tuple[type, ...] = (list,)) -> pa.Array:
    """Python values as integers if all are and otherwise as text, in lists if any is a list."""
    if any(isinstance(value, lists) for value in values):
        cells: list[Any] = [
            v if isinstance(v, lists) else () if spell_one(v) is None else (v,) for v in values
        ]
        offsets = np.cumsum([0, *map(len, cells)])
        items = [*chain.from_iterable(cells)]
        inner = to_column(items, ())
        # Records are no ids, and stay records so that they are refused as such.
        if any(isinstance(item, dict | list) for item in items):
            inner = pa.StructArray.from_arrays([inner], ["record"])
        return pa.LargeListArray.from_arrays(offsets, inner)
    if all(v is None or (type(v) is int and abs(v) < 2**63) for v in values):
        return pa.array(values, pa.int64())
    text = spell(values)
    if any(isinstance(value, str | bytes) for value in values):
        return text
    try:
        return text.cast(pa.int64())
    except pa.ArrowInvalid:
        return text


def spell(values: Iterable[Any]) -> pa.Array:
    """Python values of mixed types as a text column, in which 7, 7.0 and "7" read alike."""
    return pa.array([spell_one(value) for value in values], pa.string())


def spell_one(value: Any) -> str | None:
    """One value as text, or None if it is missing."""
    if isinstance(value, str):
        return value.encode(errors="backslashreplace").decode()
    if value is None or value is pd.NA or value is pd.NaT:
        return None
    if isinstance(value, float | np.floating):
        if np.isnan(value):
            return None
        return str(int(value)) if value.is_integer() and abs(float(value)) <= 2**53 else str(value)
    if isinstance(value, dt.date | dt.time):
        return value.isoformat()
    if isinstance(value, bytes):
        return value.decode(errors="backslashreplace")
    return str(value)


def shown(value: Any) -> str:
    """A value as an error message quotes it."""
    text = repr(value) if isinstance(value, str) else str(value)
    return text if len(text) <= 60 else f"{text[:57]}..."
