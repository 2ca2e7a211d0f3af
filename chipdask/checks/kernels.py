"""Compiled passes over a shard for the fit checks.

A pair's *rescaled wait* is its intensity integrated from one of its events to the next. If the
model is right, each is a unit exponential, cut short when the window ends. Waits are sorted into
classes by length, and each class adds up the events that ended a wait in it and the intensity
that was spent in it. The two have the same mean, whether or not a wait was cut short.
"""

import numpy as np

from chipdask.engine.compiled import kernel, pair_lot

QUANTILES = np.array([0, 0.01, 0.03, 0.06, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97])
"""Where classes 1 and up begin, as quantiles of the unit exponential. Class 0 is the wait for a
pair's first event, which in a sparse log would swamp the shortest class."""
N_CLASSES = len(QUANTILES) + 1
_EDGES = np.append(-np.log1p(-QUANTILES), np.inf)

OBSERVED, EXPECTED, BY_MU, BY_DECAY = range(4)
"""The sums of a class. The last two add up, over its events, the slope of the log intensity in
log mu and in the log of a factor on all decays."""


@kernel
def add_waits(
    time: np.ndarray,
    run: tuple[int, int],
    back: tuple[int, int],
    window: tuple[float, float],
    mu: float,
    terms: np.ndarray,
    state: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add the waits of one directed pair to `sums`, which is (classes, 4).

    `run` and `back` are the slices of `time` with its events and with those the other way.
    `terms` is (decays, 3): decay, own weight and reply weight. `state` is (decays, 2) scratch.
    """
    event, answer = run[0], back[0]
    now, wait = window[0], 0.0
    state[:] = 0.0
    # Events at `now` join the state only once time moves on, so that ties do not excite each other.
    own_now, back_now = 0.0, 0.0
    while True:
        own_time = time[event] if event < run[1] else window[1]
        answered = answer < back[1] and time[answer] < own_time
        gap = (time[answer] if answered else own_time) - now
        if gap > 0:
            wait += mu * gap
            for q in range(len(terms)):
                weight = state[q, 0] + own_now * terms[q, 1] + back_now * terms[q, 2]
                age = terms[q, 0] * gap
                left = np.exp(-age) if age < 700 else 0.0
                wait += weight * (1.0 - left)
                state[q, 0] = weight * left
                state[q, 1] = (state[q, 1] + age * weight) * left
            now, own_now, back_now = time[answer] if answered else own_time, 0.0, 0.0
        if answered:
            answer += 1
            back_now += 1.0
            continue

        reached = 0
        if event > run[0]:
            reached = 1
            while wait > _EDGES[reached]:
                sums[reached, EXPECTED] += _EDGES[reached] - _EDGES[reached - 1]
                reached += 1
            wait -= _EDGES[reached - 1]
        sums[reached, EXPECTED] += wait
        if event == run[1]:
            return
        rate, slope = mu, 0.0
        for q in range(len(terms)):
            rate += terms[q, 0] * state[q, 0]
            slope += terms[q, 0] * (state[q, 0] - state[q, 1])
        sums[reached, OBSERVED] += 1.0
        if rate > 0:
            sums[reached, BY_MU] += mu / rate
            sums[reached, BY_DECAY] += slope / rate
        event, wait, own_now = event + 1, 0.0, own_now + 1.0


@kernel
def sum_waits(
    low: np.ndarray,
    high: np.ndarray,
    bounds: np.ndarray,
    time: np.ndarray,
    labels: np.ndarray,
    slots: np.ndarray,
    undirected: bool,
    shares: np.ndarray,
    salt: int,
    window: tuple[float, float],
    mu: np.ndarray,
    terms: np.ndarray,
) -> np.ndarray:
    """(block pairs, classes, 4): the sums over a sample of a shard's directed pairs.

    `slots` is (k, k): a block pair's row in `shares`, `mu` and `terms`, or -1 to leave it out.
    """
    sums = np.zeros((len(mu), N_CLASSES, 4))
    state = np.empty((terms.shape[1], 2))
    replies, largest_share = (terms[:, :, 2] > 0).any(), shares.max()
    for pair in range(len(low)):
        lot = pair_lot(low[pair] + salt, high[pair])
        if lot >= largest_share:
            continue
        a, b = labels[low[pair]], labels[high[pair]]
        for run in range(2 * pair, 2 * pair + 2 - undirected):
            slot, other = slots[b, a] if run & 1 else slots[a, b], run ^ 1
            if slot >= 0 and lot < shares[slot]:
                own = (np.int64(bounds[run]), np.int64(bounds[run + 1]))
                back = (np.int64(bounds[other]), np.int64(bounds[other + replies]))
                add_waits(time, own, back, window, mu[slot], terms[slot], state, sums[slot])
    return sums


@kernel
def sum_merged_waits(
    bounds: np.ndarray,
    time: np.ndarray,
    start: float,
    ends: np.ndarray,
    mu: np.ndarray,
    terms: np.ndarray,
) -> np.ndarray:
    """The same sums where each block pair is one process, with its own end of the window."""
    sums = np.zeros((len(mu), N_CLASSES, 4))
    state = np.empty((terms.shape[1], 2))
    for slot in range(len(mu)):
        own, none = (bounds[slot], bounds[slot + 1]), (bounds[slot], bounds[slot])
        add_waits(time, own, none, (start, ends[slot]), mu[slot], terms[slot], state, sums[slot])
    return sums


@kernel
def count_by_time(
    forth: np.ndarray,
    back: np.ndarray,
    bounds: np.ndarray,
    time: np.ndarray,
    first: float,
    width: float,
    counts: np.ndarray,
) -> None:
    """Add each event to `counts[block, bin]`, given each pair's sending block either way."""
    # Flat passes over the events: a loop for each short run would be mispredicted every time.
    n_bins, flat = counts.shape[1], counts.ravel()
    cell = np.zeros(len(time) + 1, np.uint32)
    for pair in range(len(forth)):  # Mark where runs begin. An empty run's mark is overwritten.
        cell[np.uint32(bounds[2 * pair])] = forth[pair] * n_bins + 1
        cell[np.uint32(bounds[2 * pair + 1])] = back[pair] * n_bins + 1
    mark = np.uint32(0)
    for event in range(len(time)):
        mark = np.uint32(mark * np.uint32(cell[event] == 0) + cell[event])
        cell[event] = mark
    for event in range(len(time)):
        cell[event] += np.int32(min(max((time[event] - first) / width, 0.0), n_bins - 1.0)) - 1
    for event in range(len(time)):
        flat[cell[event]] += 1.0
