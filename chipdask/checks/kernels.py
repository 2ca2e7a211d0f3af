"""Compiled passes for the fit checks.

A *rescaled wait* is the intensity of a pair, or of a larger unit, integrated from one of its events
to the next. If the model is right, each is a unit exponential, cut short when the window ends.
Waits are sorted into classes by length, and each class adds up the events that ended a wait in it
and the intensity that was spent in it. The two have the same mean, whether or not a wait was cut
short.
"""

import numpy as np

from chipdask.engine.compiled import kernel
from chipdask.engine.dealing import count_keys

QUANTILES = np.array([0, 0.01, 0.03, 0.06, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97])
"""Where classes 1 and up begin, as quantiles of the unit exponential. Class 0 is the wait for a
unit's first event, which in a sparse log would swamp the shortest class."""
N_CLASSES = len(QUANTILES) + 1
_EDGES = np.append(-np.log1p(-QUANTILES), np.inf)

OBSERVED, EXPECTED, BY_MU, BY_DECAY = range(4)
"""The sums of a class. The last two add up, over its events, the slope of the log intensity in
log mu and in the log of a factor on all decays."""


@kernel
def add_waits(
    slot: np.ndarray, integral: np.ndarray, count: np.ndarray, slopes: np.ndarray, sums: np.ndarray
) -> None:
    """Add to `sums`, which is (slots, classes, 4), the waits of one unit after another.

    Each unit has a row for each of its events in time order, and then one with a count of 0 for the
    end of its window. `slopes` is (rows, 2).
    """
    for row in range(len(slot)):
        own, wait, reached = sums[slot[row]], integral[row], 0
        if row and count[row - 1]:
            wait, reached = max(wait - integral[row - 1], 0.0), 1
            while wait > _EDGES[reached]:
                own[reached, EXPECTED] += _EDGES[reached] - _EDGES[reached - 1]
                reached += 1
            wait -= _EDGES[reached - 1]
        own[reached, EXPECTED] += wait
        # All but the first of a counted row's events have no wait at all.
        for place, events in ((reached, min(count[row], 1.0)), (1, max(count[row] - 1, 0.0))):
            own[place, OBSERVED] += events
            own[place, BY_MU] += events * slopes[row, 0]
            own[place, BY_DECAY] += events * slopes[row, 1]


@kernel
def count_by_time(
    labels: np.ndarray,
    forth: np.ndarray,
    back: np.ndarray,
    bounds: np.ndarray,
    time: np.ndarray,
    count: np.ndarray,
    first: float,
    width: float,
    counts: np.ndarray,
) -> None:
    """Add each event to `counts[block, bin]`, given each pair's sender either way."""
    # Flat passes over the events: a loop for each short run would be mispredicted every time.
    n_bins, flat = counts.shape[1], counts.ravel()
    place = np.zeros(len(time) + 1, np.uint32)
    for pair in range(len(forth)):  # Mark where runs begin. An empty run's mark is overwritten.
        a, b = labels[np.uint32(forth[pair])], labels[np.uint32(back[pair])]
        one, other = np.uint32(bounds[2 * pair]), np.uint32(bounds[2 * pair + 1])
        place[one], place[other] = a * n_bins + 1, b * n_bins + 1
    mark = np.uint32(0)
    for event in range(len(time)):
        mark = np.uint32(mark * np.uint32(place[event] == 0) + place[event])
        place[event] = mark
    for event in range(len(time)):
        place[event] += np.int32(min(max((time[event] - first) / width, 0.0), n_bins - 1.0)) - 1
    if not len(count):
        count_keys(place[:-1], flat)
    for event in range(len(count)):
        flat[place[event]] += count[event]
