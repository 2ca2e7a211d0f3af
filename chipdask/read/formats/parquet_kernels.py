"""Compiled loops over the bytes of Parquet pages. They may be damaged, so each place is checked."""

import numpy as np

from chipdask.engine.compiled import kernel

ABSENT = -(2**40)
INNER = 16
"""A header's fields are kept by number, and those of the record inside it this much later."""
_TRUE, _FALSE, _INT32, _INT64, _BYTES, _RECORD = 1, 2, 5, 6, 8, 12
_U = np.uint64


@kernel
def number_at(data: np.ndarray, at: int) -> tuple[int, int]:
    """An integer of seven bits a byte and where it ends, or else -1 and the end of the data."""
    value, shift = 0, 0
    while at < len(data) and shift < 35:
        byte = int(data[at])
        value, shift, at = value | (byte & 127) << shift, shift + 7, at + 1
        if byte < 128:
            return value, at
    return -1, len(data)


@kernel
def read_header(data: np.ndarray, at: int, fields: np.ndarray) -> int:
    """Fill `fields` from a record in Thrift's compact protocol, and return where it ends.

    If it is not like a page's header, that is past the end of the data.
    """
    fields[:] = ABSENT
    depth, field, outer = 0, 0, 0
    while at < len(data):
        step, kind, at = int(data[at] >> 4), data[at] & 15, at + 1
        field, value = field + step, int(kind == _TRUE)
        if kind == step == 0:
            if depth == 0:
                return at
            depth, field, outer = depth - 1, outer % INNER, outer // INNER
        elif step == 0 or field >= INNER or depth > 2:
            break
        elif kind == _RECORD:
            depth, field, outer = depth + 1, 0, outer * INNER + field
        elif kind == _BYTES:
            length, at = number_at(data, at)
            at += max(length, 0)
        elif kind in (_TRUE, _FALSE, _INT32, _INT64):
            if kind >= _INT32:
                value, at = number_at(data, at)
                value = (value >> 1) ^ -(value & 1)
            if depth < 2:  # Deeper still are only statistics.
                fields[depth * INNER + field] = value
        else:
            break
    fields[:] = 0
    return len(data) + 1


@kernel
def look_up(data: np.ndarray, table: np.ndarray, out: np.ndarray) -> bool:
    """Fill `out` from `table` by the codes in `data`, or say that they do not fit.

    The first byte is a code's width in bits. Then come runs of one repeated code, and runs of
    codes packed in eights, the last of which may be padded.
    """
    if not len(data) or data[0] > 32:
        return False
    words = np.zeros(len(data) // 8 + 2, np.uint64)
    copy = words.view(np.uint8)
    for byte in range(len(data)):
        copy[byte] = data[byte]
    width, at, filled = np.int64(data[0]), 1, 0
    mask = _U((1 << width) - 1)
    while filled < len(out):
        head, at = number_at(data, at)
        packed = head & 1
        length = head >> 1 << 3 * packed
        run, end = out[filled : filled + length], at + ((length if packed else 1) * width + 7) // 8
        if head < 2 or end > len(data) or (len(run) < length and not packed):
            return False
        for place in range(len(run)):
            bit = _U(8 * at + place * packed * width)
            word, shift = bit >> _U(6), bit & _U(63)
            code = (words[word] >> shift | words[word + _U(1)] << _U(1) << _U(63) - shift) & mask
            if code >= len(table):
                return False
            run[place] = table[code]
        at, filled = end, filled + len(run)
    return at == len(data)
