"""A radix sort for integers.

NumPy's own is as quick on most processors, but several times slower on AMD's Zen 4, where one of
its vector instructions is microcoded (numpy/x86-simd-sort#6).
"""

import numpy as np

from chipdask.engine.compiled import kernel

MOST_DIGIT_BITS = 10


def sort_integers(values: np.ndarray, skip_bits: int = 0) -> np.ndarray:
    """The values in rising order, going by all but their lowest bits. `values` is used up."""
    if not len(values):
        return values
    least = int(values.min()) >> skip_bits
    bits = ((int(values.max()) >> skip_bits) - least).bit_length()
    n_digits = -(-bits // MOST_DIGIT_BITS)
    spare = np.empty_like(values)
    for digit in range(n_digits):
        width = -(-bits // n_digits)
        _sort_by_digit(values, skip_bits, least, digit * width, width, spare)
        values, spare = spare, values
    return values


@kernel
def _sort_by_digit(
    values: np.ndarray, skip_bits: int, least: int, shift: int, width: int, out: np.ndarray
) -> None:
    down, mask = np.uint64(shift), np.uint64((1 << width) - 1)
    cursor = np.zeros(1 << width, np.uint64)
    for value in values:
        cursor[(np.uint64((np.int64(value) >> skip_bits) - least) >> down) & mask] += np.uint64(1)
    cursor = np.cumsum(cursor) - cursor
    for value in values:
        digit = (np.uint64((np.int64(value) >> skip_bits) - least) >> down) & mask
        out[cursor[digit]] = value
        cursor[digit] += np.uint64(1)
