"""Compiled loops that lay a shard's events out by block pair."""

import numpy as np

from chipdask.engine.compiled import kernel, pair_lot

NEW_PAIR = -1.0
NEW_DIRECTION = -2.0
"""In place of a weight: the first event of a pair, and of its other direction in the same cell."""

_U = np.uint64


@kernel
def cells_of(a: int, b: int, k: int, undirected: bool) -> tuple[np.uint64, np.uint64]:
    """The cells of a pair's two runs."""
    row, column = np.int64(a), np.int64(b)
    if undirected and column < row:
        row, column = column, row
    return _U(row * k + column), _U(column * k + row)


@kernel
def count_powers(
    low: np.ndarray,
    high: np.ndarray,
    bounds: np.ndarray,
    labels: np.ndarray,
    k: int,
    undirected: bool,
) -> np.ndarray:
    sums = np.zeros((k * k, 5))
    for pair in range(len(low)):
        cells = cells_of(labels[_U(low[pair])], labels[_U(high[pair])], k, undirected)
        for side in range(2):
            count = np.float64(bounds[2 * pair + side + 1] - bounds[2 * pair + side])
            power = min(count, 1.0)
            for degree in range(5):
                sums[cells[side], degree] += power
                power *= count
    return sums


@kernel
def choose_runs(
    low: np.ndarray,
    high: np.ndarray,
    bounds: np.ndarray,
    labels: np.ndarray,
    k: int,
    undirected: bool,
    replies: bool,
    fraction: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The runs that a `fraction` of each cell's pairs have, their cells, and each cell's events.

    With `replies`, a run stands for the events of both directions, so an empty one counts too.
    """
    runs, cell = np.empty(len(bounds), np.uint32), np.empty(len(bounds), np.uint32)
    found = _U(0)
    for pair in range(len(low)):
        cells = cells_of(labels[_U(low[pair])], labels[_U(high[pair])], k, undirected)
        lot = pair_lot(low[pair], high[pair])
        for side in range(2):
            run = 2 * pair + side
            runs[found], cell[found] = run, cells[side]
            found += _U((lot < fraction[cells[side]]) & (replies | (bounds[run + 1] > bounds[run])))
    sizes = np.zeros(k * k, np.int64)
    for index in range(found):
        first = runs[index] & np.uint32(0xFFFFFFFE) if replies else runs[index]
        sizes[cell[index]] += bounds[_U(first + 1 + replies)] - bounds[first]
    return runs[:found], cell[:found], sizes


@kernel
def copy_runs(
    runs: np.ndarray,
    cell: np.ndarray,
    bounds: np.ndarray,
    source: np.ndarray,
    cursor: np.ndarray,
    time: np.ndarray,
    weight: np.ndarray,
) -> None:
    """Copy each run to its cell's `cursor`, and mark its start among the weights."""
    for index in range(len(runs)):
        run, place = runs[index], _U(cursor[cell[index]])
        first, length = _U(bounds[run]), _U(bounds[_U(run + 1)] - bounds[run])
        cursor[cell[index]] += length
        weight[place] = _marker(runs, cell, index)
        time[place] = source[first]
        event = _U(1)
        while event < length:  # Runs are too short to repay the set-up of a vector loop.
            time[place + event] = source[first + event]
            event += _U(1)


@kernel
def _marker(runs: np.ndarray, cell: np.ndarray, index: int) -> float:
    before = _U(max(index - 1, 0))
    same = ((runs[before] ^ runs[index]) == 1) & (cell[before] == cell[index])
    return NEW_DIRECTION if same else NEW_PAIR


@kernel
def part_ties(time: np.ndarray, weight: np.ndarray) -> None:
    """Hold back the weight of tied events until the next later event."""
    waiting = 1.0
    for event in range(1, len(time)):
        if (time[event] == time[event - 1]) & (weight[event] >= 0):
            weight[event] = 0
            waiting += 1
        elif waiting > 1:
            if weight[event] >= 0:
                weight[event] = waiting
            waiting = 1.0


@kernel
def merge_runs(
    runs: np.ndarray,
    cell: np.ndarray,
    bounds: np.ndarray,
    source: np.ndarray,
    cursor: np.ndarray,
    time: np.ndarray,
    weight: np.ndarray,
    reverse: np.ndarray,
) -> None:
    """As `copy_runs`, with the other direction's events merged in and marked in `reverse`."""
    for index in range(len(runs)):
        run, place = np.int64(runs[index]), cursor[cell[index]]
        own, own_stop = bounds[run], bounds[run + 1]
        other, other_stop = bounds[run ^ 1], bounds[(run ^ 1) + 1]
        weight[place] = _marker(runs, cell, index)
        while own < own_stop or other < other_stop:
            back = own == own_stop or (other < other_stop and source[other] < source[own])
            time[place], reverse[place] = source[other if back else own], back
            own, other, place = own + (not back), other + back, place + 1
        cursor[cell[index]] = place
