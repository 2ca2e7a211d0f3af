"""Turn a column of any type into node ids: int64 where that loses nothing, and text otherwise."""

import re
import uuid
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chipdask.read.batch import Ids
from chipdask.read.cells import flags, is_text, text_bytes, trimmed
from chipdask.read.ids.spelling import TOO_LARGE, respelt

# How pandas writes integers once their column holds a blank, and how numpy.savetxt always does.
_FLOATED = r"^-?(?:(?:0|[1-9]\d*)\.0+|\d\.\d{15,}e\+\d\d)$"
_FLOATED_OR_NOT = r"^(?:0|-?[1-9]\d*)(?:\.0+)?$"


@dataclass(frozen=True)
class IdColumn:
    """Ids, with masks (None for no rows) of those that are `blank` or `bad`, and `why` bad."""

    values: Ids
    blank: np.ndarray | None = None
    bad: np.ndarray | None = None
    why: str = ""
    """What is wrong with the first bad one."""

    def take(self, rows: np.ndarray) -> "IdColumn":
        blank, bad = (None if mask is None else mask[rows] for mask in (self.blank, self.bad))
        return IdColumn(self.values.take(rows), blank, bad, self.why)


def read_ids(column: pa.Array, *, untyped: bool, literal: bool) -> IdColumn:
    """Normalise one column. In an `untyped` one, from a text file, "7" may become 7."""
    kind = column.type
    if column.null_count == len(column):
        return IdColumn(np.zeros(len(column), np.int64), np.ones(len(column), bool))
    if pa.types.is_dictionary(kind):
        return _from_dictionary(column, literal)
    if pa.types.is_integer(kind):
        if kind == pa.uint64() and pc.max(column).as_py() >= 2**63:
            return _from_text(column.cast(pa.string()), False, literal)
        filled = column.fill_null(0) if column.null_count else column
        return IdColumn(filled.to_numpy().astype(np.int64, copy=False), _nulls(column))
    if pa.types.is_floating(kind):
        return _from_floats(column.to_numpy(zero_copy_only=False))
    if is_text(kind):
        return _from_text(column, untyped, literal)
    if pa.types.is_decimal(kind):
        return _from_text(column.cast(pa.string()) if literal else _unscaled(column), True, literal)
    if isinstance(kind, pa.BaseExtensionType):
        return read_ids(column.storage, untyped=untyped, literal=literal)
    if "binary" in str(kind) and not pa.types.is_nested(kind):
        coded = column.dictionary_encode()
        spelt = pa.array(map(_spell_bytes, coded.dictionary.to_pylist()), pa.string())
        return _from_dictionary(pa.DictionaryArray.from_arrays(coded.indices, spelt), literal)
    why = "is a list or record, not one id" if pa.types.is_nested(kind) else f"is a {kind}"
    return IdColumn(np.zeros(len(column), np.int64), _nulls(column), flags(column.is_valid()), why)


def same_ids(sender: Ids, receiver: Ids) -> np.ndarray:
    """Which rows have equal ids, given two columns that are both integers or both text."""
    if isinstance(sender, np.ndarray):
        return sender == receiver
    if pa.types.is_dictionary(sender.type) and pa.types.is_dictionary(receiver.type):
        both = pa.concat_arrays([sender.dictionary, receiver.dictionary])
        codes = both.dictionary_encode().indices.to_numpy()
        theirs = codes[len(sender.dictionary) :]
        return codes[sender.indices.to_numpy()] == theirs[receiver.indices.to_numpy()]
    return flags(pc.equal(sender, receiver))


def _nulls(column: pa.Array) -> np.ndarray | None:
    return flags(column.is_null()) if column.null_count else None


def _from_dictionary(column: pa.DictionaryArray, literal: bool) -> IdColumn:
    entries = read_ids(column.dictionary, untyped=False, literal=literal)
    indices = column.indices.fill_null(0) if column.indices.null_count else column.indices
    rows = indices.to_numpy()
    blank = _nulls(column.indices)
    if entries.blank is not None:
        blank = entries.blank[rows] if blank is None else blank | entries.blank[rows]
    if isinstance(entries.values, np.ndarray):
        values = entries.values[rows]
    else:
        text = entries.values.cast(pa.string())
        values = pa.DictionaryArray.from_arrays(indices.cast(pa.int32()), text, safe=False)
    if entries.bad is None:
        return IdColumn(values, blank)
    bad = entries.bad[rows] & flags(column.indices.is_valid())
    return IdColumn(values, blank, bad, entries.why)


def _from_floats(values: np.ndarray) -> IdColumn:
    blank = np.isnan(values)
    values = np.where(blank, 0, values)
    bad = np.abs(values) > 2.0 ** (np.finfo(values.dtype).nmant + 1)
    values = np.where(bad, 0, values)
    if (values == np.floor(values)).all():
        return IdColumn(values.astype(np.int64), blank, bad, TOO_LARGE)
    distinct, rows = np.unique(values, return_inverse=True)
    spelt = pa.array([np.format_float_positional(value, trim="-") for value in distinct])
    return IdColumn(spelt.take(rows), blank, bad, TOO_LARGE)


def _unscaled(decimals: pa.Array) -> pa.Array:
    """Decimals as text, without the zeros that their column's scale adds."""
    try:
        return decimals.cast(pa.int64()).cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        text = pa.array(
            [None if d is None else f"{d:f}" for d in decimals.to_pylist()], pa.string()
        )
        return pc.replace_substring_regex(text, r"(\.\d*[1-9])0+$|\.0+$", r"\1")


def _from_text(column: pa.Array, untyped: bool, literal: bool) -> IdColumn:
    text, faults = (trimmed(column), []) if literal else respelt(trimmed(column))
    bad, why = None, ""
    if faults:
        bad = np.logical_or.reduce([mask for mask, _ in faults])
        why = next(why for mask, why in faults if mask[bad.argmax()])
        text = pc.if_else(bad, pa.scalar(None, text.type), text)
    absent = _nulls(text)
    blank = absent if bad is None else absent & ~bad
    if untyped and (numbers := _integers(text.drop_null(), literal)) is not None:
        if absent is None:
            return IdColumn(numbers)
        spread = np.zeros(len(text), np.int64)
        spread[~absent] = numbers
        return IdColumn(spread, blank, bad, why)
    return IdColumn(text if absent is None else text.fill_null(""), blank, bad, why)


def _integers(text: pa.Array, literal: bool) -> np.ndarray | None:
    """The values as int64 if each is the one plain spelling of its number, which 007 is not."""
    if not len(text):
        return np.empty(0, np.int64)
    data, offsets = text_bytes(text)
    try:
        if data.min() >= ord("0") and data.max() <= ord("9"):
            zero_led = np.flatnonzero(data[offsets[:-1]] == ord("0"))
            if (offsets[zero_led + 1] - offsets[zero_led] > 1).any():
                return None
            return text.cast(pa.int64()).to_numpy()
        if data.min() >= ord("-") and data.max() <= ord("9") and _all(text, r"^(0|-?[1-9]\d*)$"):
            return text.cast(pa.int64()).to_numpy()
        if _all(text, _FLOATED if literal else _FLOATED_OR_NOT):
            if data.max() <= ord("9"):
                return pc.replace_substring_regex(text, r"\.0+$", "").cast(pa.int64()).to_numpy()
            return text.cast(pa.float64()).cast(pa.int64()).to_numpy()
    except pa.ArrowInvalid:
        pass
    return None


def _all(text: pa.Array, pattern: str) -> bool:
    if not re.match(pattern, text[0].as_py()):
        return False
    return pc.all(pc.match_substring_regex(text, pattern)).as_py()


def _spell_bytes(value: bytes) -> str:
    """Text that was stored without its type stays text; other bytes become a UUID or hex."""
    try:
        text = value.decode()
        if text.isprintable():
            return text
    except UnicodeDecodeError:
        pass
    return str(uuid.UUID(bytes=value)) if len(value) == 16 else value.hex()
