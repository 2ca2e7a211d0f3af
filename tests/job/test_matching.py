import numpy as np
import pandas as pd
from hypothesis import example, given, settings
from hypothesis import strategies as st
from scipy.optimize import linear_sum_assignment

from chipdask.job.matching import match_blocks


def matched(today, previous):
    today, previous = pd.Series(today), pd.Series(previous)
    match = match_blocks(today, today.max() + 1, previous)
    return np.argsort(match.order)[today].tolist(), match


def test_blocks_keep_their_numbers_and_a_mover_is_listed():
    numbers, match = matched([0, 0, 0, 0, 2, 2, 1, 1], [1, 1, 1, 0, 0, 0, 2, 2])
    assert numbers == [1, 1, 1, 1, 0, 0, 2, 2]
    assert match.moved.to_numpy().tolist() == [[3, 0, 1, False]]


def test_the_larger_part_of_a_split_keeps_the_number():
    numbers, _ = matched([2, 0, 0, 0, 1, 1], [0, 0, 0, 0, 1, 1])
    assert numbers == [2, 0, 0, 0, 1, 1]


def test_after_a_merger_the_highest_number_fills_the_hole():
    numbers, match = matched([0, 0, 0, 1, 1, 2, 2], [0, 0, 1, 2, 2, 3, 3])
    assert numbers == [0, 0, 0, 2, 2, 1, 1]
    assert match.moved["node"].tolist() == [2, 5, 6]
    assert match.moved["renumbered"].tolist() == [False, True, True]


def test_nodes_are_matched_by_id_even_when_the_ids_became_text():
    numbers, match = matched({"9": 0, "x": 0, "7": 1}, {7: 0, 8: 0, 9: 1})
    assert numbers == [1, 1, 0]
    assert (match.n_kept, match.n_joined, match.n_left, len(match.moved)) == (2, 1, 1, 0)


def test_with_no_node_in_common_the_order_by_size_stays():
    assert matched({1: 0, 2: 1}, {3: 1, 4: 0})[0] == [0, 1]


@settings(deadline=None, max_examples=50)
@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), min_size=1))
@example([(0, 0), (0, 1), (0, 1)])
def test_numbers_stay_dense_and_exactly_the_changed_nodes_are_listed(pairs):
    today, previous = np.array(pairs).T
    numbers, match = matched(today, previous)
    assert sorted(match.order) == list(range(today.max() + 1))
    assert match.moved["node"].tolist() == np.flatnonzero(numbers != previous).tolist()
    overlap = pd.crosstab(today, previous).to_numpy()
    most = overlap[linear_sum_assignment(overlap, maximize=True)].sum()
    renumbered = match.moved["node"][match.moved["renumbered"]]
    # A block that gets another number may hold nodes that had that number, from another block.
    stayed = (numbers == previous) & ~np.isin(today, today[renumbered])
    assert stayed.sum() + len(renumbered) == most


def test_very_many_blocks_need_no_square_of_overlaps():
    previous = np.arange(200_000) // 2
    today = np.random.default_rng(0).permutation(100_000)[previous]
    assert matched(today, previous)[0] == previous.tolist()
