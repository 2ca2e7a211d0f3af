"""Compiled loops that lay a shard's events out by block pair."""

import numpy as np

from chipdask.engine.compiled import kernel, prefetch
from chipdask.engine.lanes import copy_eight

NEW_PAIR = -1.0
NEW_DIRECTION = -2.0
"""In place of a weight: the first event of a pair, and of its other direction in the same block
pair."""

_U = np.uint64
_8 = _U(8)


@kernel
def count_powers(row: np.ndarray, counts: np.ndarray, undirected: bool, sums: np.ndarray) -> None:
    """Add each run's count to the powers 0 to 4, and then 1 for its pair's having met."""
    for run in range(0, len(row), 1 + undirected):
        count = np.float64(counts[run])
        power, own = min(count, 1.0), _U(row[run])
        for degree in range(5):
            sums[own, degree] += power
            power *= count
        sums[own, 5] += 1


@kernel
def choose_runs(
    pairs: np.ndarray,
    lots: np.ndarray,
    bounds: np.ndarray,
    row: np.ndarray,
    replies: bool,
    fraction: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The runs of the `pairs` whose lot is below their block pair's `fraction`, their block pairs,
    and the length of each block pair's. `row` has two block pairs for each of the `pairs`.

    With `replies`, a run stands for the events of both directions, so an empty one counts too.
    """
    runs, block_pair = np.empty(len(row) + 1, np.uint32), np.empty(len(row) + 1, np.uint32)
    sizes, found = np.zeros(len(fraction), np.int64), _U(0)
    for at in range(len(pairs)):
        run, one, other, lot = _U(2 * pairs[at]), _U(row[2 * at]), _U(row[2 * at + 1]), lots[at]
        out, back = bounds[run + _U(1)] - bounds[run], bounds[run + _U(2)] - bounds[run + _U(1)]
        if replies:
            out = back = out + back
        out, back = out * (lot < fraction[one]), back * (lot < fraction[other])
        # Each run is written, and kept only if it is taken: a branch could not be predicted.
        runs[found], block_pair[found] = run, one
        found += _U(out > 0)
        runs[found], block_pair[found] = run + _U(1), other
        found += _U(back > 0)
        sizes[one] += out
        sizes[other] += back
    return runs[:found], block_pair[:found], sizes


@kernel
def copy_runs(
    runs: np.ndarray,
    block_pair: np.ndarray,
    bounds: np.ndarray,
    source: np.ndarray,
    cursor: np.ndarray,
    time: np.ndarray,
    weight: np.ndarray,
) -> None:
    """Copy each run to its block pair's `cursor`, and mark its start among the weights.

    A loop over a short run is mispredicted, so eight times are copied at once wherever a later run
    will cover the excess.
    """
    stops = np.empty(len(cursor), np.uint64)
    for own in range(len(cursor)):
        stops[own] = cursor[own + 1] if own + 1 < len(cursor) else len(time)
    for index in range(len(runs)):
        run, own = runs[index], block_pair[index]
        place, first = _U(cursor[own]), _U(bounds[run])
        length, event = _U(bounds[_U(run + 1)]) - first, _U(0)
        cursor[own] += length
        prefetch(time, place + _U(32))
        prefetch(weight, place + _U(32))
        weight[place] = _marker(runs, block_pair, index)
        if (place + length + _8 <= stops[own]) & (first + length + _8 <= len(source)):
            while event < length:
                copy_eight(time, place + event, source, first + event)
                event += _8
        while event < length:
            time[place + event] = source[first + event]
            event += _U(1)


@kernel
def _marker(runs: np.ndarray, block_pair: np.ndarray, index: int) -> float:
    before = _U(max(index - 1, 0))
    same = ((runs[before] ^ runs[index]) == 1) & (block_pair[before] == block_pair[index])
    return NEW_DIRECTION if same else NEW_PAIR


@kernel
def part_ties(time: np.ndarray, count: np.ndarray, weight: np.ndarray) -> None:
    """Hold back the weight of tied events until the next later event."""
    waiting, n_ties = 1.0, 0
    for event in range(1, len(time)):  # Vector code, and so quick to find that there is no work.
        n_ties += time[event] == time[event - 1]
    for event in range(1, len(time) if n_ties or len(count) else 0):
        many = count[event] if len(count) else 1.0
        if (time[event] == time[event - 1]) & (weight[event] >= 0):
            weight[event] = 0
            waiting += many
        else:
            if waiting > 1 and weight[event] >= 0:
                weight[event] = waiting
            waiting = many


@kernel
def merge_runs(
    runs: np.ndarray,
    block_pair: np.ndarray,
    bounds: np.ndarray,
    source: np.ndarray,
    cursor: np.ndarray,
    time: np.ndarray,
    weight: np.ndarray,
    reverse: np.ndarray,
    counts: tuple[np.ndarray, np.ndarray],
) -> None:
    """As `copy_runs`, with the other direction's events merged in and marked in `reverse`.

    `counts` are the shard's, if it has any, and those to fill.
    """
    for index in range(len(runs)):
        run, place = np.int64(runs[index]), cursor[block_pair[index]]
        own, own_stop = bounds[run], bounds[run + 1]
        other, other_stop = bounds[run ^ 1], bounds[(run ^ 1) + 1]
        weight[place] = _marker(runs, block_pair, index)
        while own < own_stop or other < other_stop:
            back = own == own_stop or (other < other_stop and source[other] < source[own])
            time[place], reverse[place] = source[other if back else own], back
            if len(counts[0]):
                counts[1][place] = counts[0][other if back else own]
            own, other, place = own + (not back), other + back, place + 1
        cursor[block_pair[index]] = place
