"""What the learning takes from the shards: a sample of events, time scales, and who has met.

Samples go by a hash of the pair and of the event's place in it, so they depend on neither the
sharding nor the unit of time.
"""

from dataclasses import dataclass, replace

import numpy as np

from chipdask.engine.compiled import kernel, pair_lot
from chipdask.intensity import Events, History, Nodes
from chipdask.intensity.thinning import node_lots
from chipdask.intensity.traces import active_before, run_ends
from chipdask.shard import Shard

DECAY_RATIO = 4.0
MOST_DECAYS = 11
"""The public logs score alike with anything from 10 to 14, and each costs a pass's time."""
QUICKEST_GAPS = 0.005
"""The fastest decay matches this quantile of the gaps between a node's events."""
GAP_EVENTS = 50_000
FIRST_OF_A_PAIR = 200
"""Gaps are taken from this many of a pair's events, so that one hot pair cannot fill the sample."""
MOST_DISPERSION = 2.0
"""The variance of partners within blocks, over their mean. Under CHIP it is at most 1."""
TRUSTED_PARTNERS = 8
"""Blocks were chosen to fit the very contacts that their affinity is counted from. With this many
partners, no single contact has decided a node's block."""


@dataclass(frozen=True)
class Sample:
    """Events in time order, whose counts are scaled up to stand for the whole history."""

    events: Events
    fraction: float
    """The share of all events that were taken."""
    n_events: float

    @classmethod
    def of(cls, history: History, until: float, n_events: float, size: int) -> "Sample":
        fraction = min(1.0, size / n_events)
        events = history.events(_sampled, until, fraction)
        events = events[np.argsort(events.time, kind="stable")]
        count = np.maximum(events.count, 1 / fraction)
        return cls(
            replace(events, count=count * (n_events / max(count.sum(), 1))), fraction, n_events
        )


def _sampled(shard: Shard, until: float, fraction: float) -> Events:
    rows = _rows_by_lot(shard.low, shard.high, shard.bounds, np.array(shard.count), fraction)
    return Events.of(shard, rows[shard.time[rows] < until])


@kernel
def _rows_by_lot(
    low: np.ndarray, high: np.ndarray, bounds: np.ndarray, count: np.ndarray, fraction: float
) -> np.ndarray:
    """Each run is passed through with an even stride, from a random start."""
    rows, n = np.empty(bounds[-1], np.int32), 0
    for run in range(len(bounds) - 1):
        if bounds[run] < bounds[run + 1]:
            place = pair_lot(low[run >> 1], 2 * np.int64(high[run >> 1]) + (run & 1))
            for row in range(bounds[run], bounds[run + 1]):
                place += fraction * (count[row] if len(count) else 1.0)
                rows[n], n = row, n + (place >= 1)
                place -= np.floor(place)
    return rows[:n]


def choose_decays(history: History, until: float, n_events: float) -> np.ndarray:
    """Evenly spaced in the logarithm, from a node's quickest common gaps to the whole window."""
    chosen = node_lots(len(history.nodes)) < max(GAP_EVENTS / n_events, 20 / len(history.nodes))
    events = history.events(_of_nodes, chosen, until)
    node, time = np.append(events.sender, events.receiver), np.tile(events.time, 2)
    order = np.lexsort((time, node))
    gaps = np.diff(time[order])[(np.diff(node[order]) == 0) & chosen[node[order[1:]]]]
    duration = until - history.log.start
    quickest = np.quantile(gaps[gaps > 0], QUICKEST_GAPS) if gaps.any() else duration
    span = max(np.log(duration / quickest), np.log(DECAY_RATIO))
    n_decays = min(MOST_DECAYS, 1 + int(np.ceil(span / np.log(DECAY_RATIO) - 1e-6)))
    return np.exp(np.linspace(span, 0, n_decays)) / duration


def _of_nodes(shard: Shard, chosen: np.ndarray, until: float) -> Events:
    runs = np.flatnonzero((chosen[shard.low] | chosen[shard.high]).repeat(2))
    events = Events.of_runs(shard, runs, FIRST_OF_A_PAIR)
    return events[events.time < until]


def blocks_explain_partners(history: History, until: float) -> bool:
    """Whether the nodes of a block have about as many partners each, as its baseline says."""
    nodes, partners = history.nodes, history.add_up(_partners, len(history.nodes), until)
    usual = nodes.by_block(partners * 1.0) / np.maximum(nodes.by_block(nodes.present * 1.0), 1)
    away = (partners - usual[nodes.labels])[nodes.present]
    return bool(away @ away <= MOST_DISPERSION * partners.sum())


def affinity(history: History, until: float) -> tuple[np.ndarray, np.ndarray]:
    """The `density` and the `trusted` nodes of `NewContacts`, from the events before an offset."""
    nodes = history.nodes
    nobody = np.ones(nodes.pairs.n_rows), np.zeros(len(nodes), bool)
    if nodes.pairs.k <= 1 + (nodes.receiving is not None):
        return nobody
    trusted = history.add_up(_partners, len(nodes), until) >= TRUSTED_PARTNERS
    trusted &= nodes.by_block(trusted * 1.0)[nodes.labels] > 1
    met = history.add_up(_met, nodes.without_ids(), trusted, until)
    if not met.any():
        return nobody
    ends = ((trusted & side)[:, None] * 1.0 for side in (nodes.can_send, nodes.can_receive))
    pairs = nodes.pair_sums(*ends) / (1 + nodes.pairs.undirected)
    return (met + 1) / (pairs + pairs.sum() / met.sum()), trusted


def _partners(shard: Shard, n_nodes: int, until: float) -> np.ndarray:
    active = active_before(shard, until)
    met = active[::2] | active[1::2]
    return np.bincount(np.append(shard.low[met], shard.high[met]), minlength=n_nodes)


def _met(shard: Shard, nodes: Nodes, trusted: np.ndarray, until: float) -> np.ndarray:
    kept = active_before(shard, until) & (trusted[shard.low] & trusted[shard.high]).repeat(2)
    rows = nodes.rows(*(ends[kept] for ends in run_ends(shard)))
    return np.bincount(rows, minlength=nodes.pairs.n_rows)
