"""Parse columns of numbers written as text, with either decimal mark and any digit grouping."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chipdask.read.cells import flags, text_bytes

_PLAIN = r"(?i)^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)$"
_BLANK_GROUPS = r"['\x{2019}_\pZ]"


def parse_numbers(text: pa.Array, decimal: str, origin: int = 0) -> np.ndarray:
    """Trimmed text minus `origin` as float64, with NaN for whatever is not a number."""
    if text.null_count == len(text):
        return np.full(len(text), np.nan)
    if decimal == "." and not origin and _casts(text[:100]):
        try:
            return text.cast(pa.float64()).to_numpy(zero_copy_only=False)
        except pa.ArrowInvalid:
            pass
    data, _ = text_bytes(text)
    if data.min() < ord("0") or data.max() > ord("9"):
        text = _plain(text, decimal)
    values = text.cast(pa.float64()).to_numpy(zero_copy_only=False)
    return _subtract_exactly(text, values, origin) if origin else values


def subtract(whole: np.ndarray, origin: int) -> np.ndarray:
    """Integers minus `origin` as float64, rounded after the subtraction and never overflowing."""
    if not origin:
        return whole.astype(np.float64)
    if whole.dtype != np.uint64:
        whole = whole.astype(np.int64, copy=False)
    high = (whole >> 32).astype(np.float64) - (origin >> 32)
    return high * 2.0**32 + ((whole & 0xFFFFFFFF).astype(np.float64) - (origin & 0xFFFFFFFF))


def _casts(text: pa.Array) -> bool:
    # A failing cast is slow, as Arrow words an error for every value, so try a few first.
    return bool(pc.all(pc.match_substring_regex(text, _PLAIN), min_count=0).as_py())


def _plain(text: pa.Array, decimal: str) -> pa.Array:
    """Respell numbers as Arrow reads them, and make everything else null."""
    group = "," if decimal == "." else "."
    nothing = pa.scalar(None, text.type)
    # One number has one kind of mark between its groups, so the comma in 1 234,567 is not one.
    wholes = "|".join(rf"({mark}\d{{2,3}})*{mark}\d{{3}}" for mark in (f"[{group}]", _BLANK_GROUPS))
    grouped = pc.match_substring_regex(text, rf"^[+-]?[1-9]\d{{0,2}}({wholes})([{decimal}]\d*)?$")
    if pc.any(grouped).as_py():
        bare = pc.replace_substring_regex(text, f"[{group}]|{_BLANK_GROUPS}", "")
        text = pc.if_else(grouped, bare, text)
    if decimal == ",":
        text = pc.if_else(pc.match_substring(text, "."), nothing, text)
        text = pc.replace_substring(text, ",", ".")
    text = pc.replace_substring(text, "\u2212", "-")
    return pc.if_else(pc.match_substring_regex(text, _PLAIN), text, nothing)


def _subtract_exactly(text: pa.Array, rounded: np.ndarray, origin: int) -> np.ndarray:
    """Keep the digits that a float cannot hold, by treating whole part and fraction apart."""
    values = rounded - float(origin)
    data, _ = text_bytes(text)
    small = np.abs(rounded) < 9.2e18
    if len(data) and data.min() >= ord("0") and data.max() <= ord("9") and small.all():
        return subtract(text.cast(pa.int64()).to_numpy(), origin)
    fields = pc.extract_regex(text, r"^\+?(?P<whole>\d+)(?P<fraction>\.\d*)?$")
    exact = flags(fields.is_valid()) & small
    whole, fraction = fields.filter(exact).flatten()
    fraction = pc.binary_join_element_wise("0", fraction.cast(pa.string()), "").cast(pa.float64())
    values[exact] = subtract(whole.cast(pa.int64()).to_numpy(), origin) + fraction.to_numpy()
    return values
