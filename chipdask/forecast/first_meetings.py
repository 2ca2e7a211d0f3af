"""Who is likely to meet for the first time: those who have lately made many new partners.

The adaptive terms go by a node's events, most of which are with old partners. That serves for the
next event, but over a longer window first meetings follow earlier first meetings more closely.
"""

import numpy as np

from chipdask.intensity import Nodes, Product, Window
from chipdask.intensity.traces import reverse, run_ends
from chipdask.shard import Shard

MEMORIES = (0.3, 0.03)
"""Of a node's first meetings, as shares of the history. The logs of the study rank alike within
0.005 for any two from 0.03 to 1, and likewise for the constants below."""
OTHER_END = 0.1
"""What a meeting that a node joined counts toward those that it will begin, and the reverse."""
USUAL = 0.25
"""Every node is credited with this share of the average node's."""
PRIOR_MEETINGS = 2.0
"""What draws a block pair's meetings toward those that its nodes' own counts would give."""


def first_meetings(window: Window) -> Product:
    """Each pair's share of all first meetings."""
    history, nodes = window.history, window.history.nodes
    past = window.start - history.start
    sums = history.add_up(_count, nodes.without_ids(), window.start, past)
    (begun, joined), by_row = sums[: 2 * len(nodes)].reshape(2, -1), sums[2 * len(nodes) :]
    other = 1.0 if nodes.pairs.undirected else OTHER_END
    begun, joined = begun + other * joined, joined + other * begun
    unseen, ends = begun + joined == 0, []
    for counts, able in ((begun, nodes.can_send), (joined, nodes.can_receive)):
        usual = max(counts[able].mean(), 1e-300)
        # A node with no events at all is no quieter for that, as it may only just have come.
        ends.append((able * (counts / usual + USUAL + unseen))[:, None])
    due = nodes.pair_sums(*ends)
    ratio = (by_row + PRIOR_MEETINGS) / (due * by_row.sum() / due.sum() + PRIOR_MEETINGS)
    return Product(ratio / (ratio @ due), *ends)


def _count(shard: Shard, nodes: Nodes, now: float, past: float) -> np.ndarray:
    """The faded first meetings that each node began, that it joined, and of each block pair."""
    first = np.where(shard.lengths.ravel() > 0, np.append(shard.time, 0)[shard.bounds[:-1]], np.inf)
    runs = np.flatnonzero((first < now) & (first <= reverse(first)))
    sender, receiver = (ends[runs] for ends in run_ends(shard))
    weight = sum(np.exp((first[runs] - now) / (memory * past)) / memory**0.5 for memory in MEMORIES)
    by_node = [np.bincount(ends, weight, len(nodes)) for ends in (sender, receiver)]
    return np.concatenate(
        [*by_node, np.bincount(nodes.rows(sender, receiver), None, nodes.pairs.n_rows)]
    )
