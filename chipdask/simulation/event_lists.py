"""Growing lists of events, from which one can be drawn by its faded weight in logarithmic time.

Each item holds its list's traces at its own time, which are running sums, so a draw is a search.
All lists share one pool of items, linked backward with a second, longer jump (Myers 1983).
"""

from typing import NamedTuple

import numpy as np

from chipdask.engine.compiled import kernel

BEFORE, JUMP, DEPTH = range(3)


class Lists(NamedTuple):
    """Item 0 is the empty start of every list."""

    decays: np.ndarray
    latest: np.ndarray
    """Each list's last item, and then the number of items in use."""
    links: np.ndarray
    nodes: np.ndarray
    """(items, 2): whatever two nodes were given with the event."""
    time: np.ndarray
    traces: np.ndarray


def empty_lists(n_lists: int, room: int, decays: np.ndarray) -> Lists:
    links, nodes = (np.zeros((room + 1, width), np.int32) for width in (3, 2))
    latest, traces = np.zeros(n_lists + 1, np.int64), np.zeros((room + 1, len(decays)))
    return Lists(decays, latest, links, nodes, np.zeros(room + 1), traces)


@kernel
def _trace(lists: Lists, item: int, q: int, now: float) -> float:
    """What an item and all before it in its list are worth now."""
    age = lists.decays[q] * (now - lists.time[item])
    return lists.traces[item, q] * np.exp(-age) if age < 200 else 0.0


@kernel
def add_event(lists: Lists, number: int, now: float, first: int, second: int) -> None:
    links, before, item = lists.links, lists.latest[number], lists.latest[-1] + 1
    near = links[before, JUMP]
    far = links[near, JUMP]
    even = links[before, DEPTH] - links[near, DEPTH] == links[near, DEPTH] - links[far, DEPTH]
    links[item, BEFORE], links[item, JUMP] = before, far if even else before
    links[item, DEPTH] = links[before, DEPTH] + 1
    lists.nodes[item, 0], lists.nodes[item, 1], lists.time[item] = first, second, now
    for q in range(len(lists.decays)):
        lists.traces[item, q] = 1 + _trace(lists, before, q, now)
    lists.latest[number] = lists.latest[-1] = item


@kernel
def pick_event(
    lists: Lists, number: int, q: int, now: float, besides: float, rng: np.random.Generator
) -> np.int64:
    """An item of a list by its weight at the decay q, or with the weight `besides`, -1."""
    item = lists.latest[number]
    whole = _trace(lists, item, q, now)
    mark = rng.random() * (whole + besides)
    if mark >= whole:
        return np.int64(-1)
    while _trace(lists, lists.links[item, BEFORE], q, now) > mark:
        jump = lists.links[item, JUMP]
        item = jump if _trace(lists, jump, q, now) > mark else lists.links[item, BEFORE]
    return np.int64(item)
