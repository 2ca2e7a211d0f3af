import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from chipdask.engine.sorting import distinct, sort_integers


@pytest.mark.parametrize("dtype", [np.uint32, np.int32, np.int64])
@settings(derandomize=True, deadline=None)
@given(data=st.data())
def test_it_agrees_with_a_stable_sort_on_the_upper_bits(dtype, data):
    values = data.draw(arrays(dtype, st.integers(0, 200)))
    skip = data.draw(st.integers(0, 20))
    expected = values[np.argsort(values >> skip, kind="stable")]
    np.testing.assert_array_equal(sort_integers(np.array_split(values, 2), skip), expected)


def test_the_whole_range_of_64_bits():
    values = np.random.default_rng(0).integers(-(2**63), 2**63, 10_000)
    values[:2] = 2**63 - 1, -(2**63)
    np.testing.assert_array_equal(sort_integers([values]), np.sort(values))


@pytest.mark.parametrize("bits", [3, 15, 25, 45])
def test_many_values_of_which_half_share_their_highest_digit(bits):
    values = np.random.default_rng(0).integers(2**bits, size=200_000)
    values[::2] >>= bits // 2
    np.testing.assert_array_equal(sort_integers(np.array_split(values, 3)), np.sort(values))


@pytest.mark.parametrize("dtype", [np.uint32, np.int64])
@pytest.mark.parametrize("step", [1, 1000])
def test_distinct_values_whether_dense_or_not(dtype, step):
    values = (np.random.default_rng(0).integers(500, 900, 300) * step).astype(dtype)
    found = distinct([values[:100], values[:0], values[100:]])
    np.testing.assert_array_equal(found, np.unique(values), strict=True)
