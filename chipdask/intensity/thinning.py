"""Small parts of a large history, in one shard, for questions that need not see every event."""

from dataclasses import replace

import numpy as np

from chipdask.engine import Step, call, fold, share
from chipdask.engine.compiled import kernel, pair_lot
from chipdask.intensity.history import History
from chipdask.intensity.nodes import Nodes
from chipdask.intensity.traces import take_pairs
from chipdask.shard import Shard


@kernel
def lots(low: np.ndarray, high: np.ndarray, salt: int) -> np.ndarray:
    """A number in [0, 1) for each pair."""
    found = np.empty(len(low))
    for pair in range(len(low)):
        found[pair] = pair_lot(low[pair] + salt, high[pair])
    return found


def node_lots(n_nodes: int, salt: int = 0) -> np.ndarray:
    codes = np.arange(n_nodes, dtype=np.int32)
    return lots(codes, codes, salt)


def some_pairs(history: History, fraction: float) -> History:
    """A random share of the pairs, among all the nodes."""
    return _joined(history, [call(_by_lot, shard, fraction) for shard in history.log.shards])


def some_nodes(history: History, fraction: float) -> History:
    """All events among a random share of the nodes, which are numbered afresh."""
    nodes = history.nodes
    kept = np.flatnonzero(node_lots(len(nodes)) < fraction)
    code = np.full(len(nodes), -1, np.int32)
    code[kept] = np.arange(len(kept))
    sides, shared = None if nodes.receiving is None else nodes.receiving[kept], share(code)
    arrays = nodes.labels[kept], np.where(nodes.fitted[kept] < 0, -1, code[kept]), nodes.since[kept]
    among = _joined(history, [call(_among, shard, shared) for shard in history.log.shards])
    return replace(
        among, nodes=Nodes(nodes.ids[kept], arrays[0], arrays[1], arrays[2], sides, nodes.pairs)
    )


def _joined(history: History, parts: list[Step]) -> History:
    return replace(
        history, log=replace(history.log, shards=history.log.engine.hold([fold(_join, parts)]))
    )


def _by_lot(shard: Shard, fraction: float) -> Shard:
    return take_pairs(shard, np.flatnonzero(lots(shard.low, shard.high, 0) < fraction))


def _among(shard: Shard, code: np.ndarray) -> Shard:
    pairs = np.flatnonzero(code.take(shard.low) >= 0)
    some = take_pairs(shard, pairs[code.take(shard.high[pairs]) >= 0])
    return replace(some, low=code[some.low], high=code[some.high])


def _join(shards: list[Shard]) -> Shard:
    low, high, lengths, time, count = (
        np.concatenate([getattr(shard, name) for shard in shards])
        for name in ("low", "high", "lengths", "time", "count")
    )
    return Shard(low, high, np.append(0, np.cumsum(lengths)).astype(np.int32), time, count)
