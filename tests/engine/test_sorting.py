import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from chipdask.engine.sorting import sort_integers


@pytest.mark.parametrize("dtype", [np.uint32, np.int32, np.int64])
@settings(derandomize=True, deadline=None)
@given(data=st.data())
def test_it_agrees_with_a_stable_sort_on_the_upper_bits(dtype, data):
    values = data.draw(arrays(dtype, st.integers(0, 200)))
    skip = data.draw(st.integers(0, 20))
    expected = values[np.argsort(values >> skip, kind="stable")]
    np.testing.assert_array_equal(sort_integers(values.copy(), skip), expected)


def test_the_whole_range_of_64_bits():
    values = np.random.default_rng(0).integers(-(2**63), 2**63, 10_000)
    values[:2] = 2**63 - 1, -(2**63)
    np.testing.assert_array_equal(sort_integers(values.copy()), np.sort(values))
