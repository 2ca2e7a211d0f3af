"""Every node's and block pair's counts in each window, and those of a sample of pairs."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from chipdask.anomalies import tally_kernels as kernels
from chipdask.anomalies.windows import Windows
from chipdask.engine import call, fold, share
from chipdask.engine.compiled import kernel, pair_lot
from chipdask.engine.graph import FAN_IN
from chipdask.intensity import History, Nodes
from chipdask.intensity.traces import LARGE
from chipdask.shard import Shard

SAMPLED_PAIRS = 10_000
"""Enough to see what one pair in a thousand does."""


@dataclass(frozen=True)
class Tally:
    """Columns are those of `Windows`."""

    nodes: np.ndarray
    """(nodes, columns, tallies), as `tally_kernels` names them."""
    block_pairs: np.ndarray
    """(rows, columns)."""
    alike: np.ndarray
    """(columns,): all events in the part of each window that is as long as the scored one."""
    newcomers: np.ndarray
    """(columns,): the events of nodes that had had none before the window."""
    newcomers_now: np.ndarray
    """(nodes,): each node's part in the scored window's."""

    def __sizeof__(self) -> int:
        return sum(array.nbytes for array in vars(self).values())


@dataclass(frozen=True)
class _Sample:
    lots: np.ndarray
    counts: np.ndarray


def tally(history: History, windows: Windows) -> tuple[Tally, np.ndarray]:
    """Also (pairs, columns): the counts of a sample of the pairs that met in the past windows.

    A shard gives only a list of its contacts, as a table of all nodes by all windows for each would
    cost more than the shard itself.
    """
    log, nodes = history.log, share(history.nodes.without_ids())
    columns = [call(_active_columns, shard, nodes, windows) for shard in log.shards]
    (active,) = log.engine.hold([fold(_any, columns)])
    lists = [call(_contacts, shard, nodes, windows) for shard in log.shards]
    level = [
        call(_tally, lists[i : i + FAN_IN], nodes, active) for i in range(0, len(lists), FAN_IN)
    ]
    while len(level) > 1:
        pairs = zip(level[::2], level[1::2], strict=False)
        level = [call(_add, *pair) for pair in pairs] + level[len(level) & ~1 :]
    ranks = call(_ranks, active, windows)
    sample = fold(_lowest, [call(_sample, shard, ranks, windows) for shard in log.shards])
    found, sampled = log.engine.fetch_all([level[0], sample])
    return found, sampled.counts


def counts_of(shard: Shard, runs: np.ndarray, windows: Windows) -> np.ndarray:
    return kernels.run_counts(runs, shard.bounds, shard.time, shard.count, windows.grid)


def _active_columns(shard: Shard, nodes: Nodes, windows: Windows) -> np.ndarray:
    runs = shard.low, shard.high, shard.bounds, shard.time
    return kernels.active_columns(*runs, windows.grid, len(nodes))


def _any(parts: list[np.ndarray]) -> np.ndarray:
    return reduce(np.bitwise_or, parts)


def _precision(nodes: Nodes, n_columns: int) -> type:
    return np.float32 if len(nodes) * n_columns > LARGE / kernels.N_TALLIES else np.float64


def _contacts(shard: Shard, nodes: Nodes, windows: Windows) -> tuple[np.ndarray, ...]:
    n_columns = windows.n_past + 2
    before: np.ndarray = np.zeros((len(nodes), 2), _precision(nodes, n_columns))
    sums = before, np.zeros(nodes.pairs.n_rows), np.zeros(n_columns)
    given = windows.grid, windows.earlier, nodes.labels, nodes.pairs.index
    runs = shard.low, shard.high, shard.bounds, shard.time, shard.count
    return *kernels.contacts(*runs, *given, *sums), *sums


def _tally(lists: list[tuple[np.ndarray, ...]], nodes: Nodes, active: np.ndarray) -> Tally:
    before, block_pairs_before, alike = (sum(part[n] for part in lists) for n in (3, 4, 5))
    n_columns = np.size(alike)
    shape = len(nodes), n_columns, kernels.N_TALLIES
    by_node: np.ndarray = np.zeros(shape, _precision(nodes, n_columns))
    by_block_pair = np.zeros((nodes.pairs.n_rows, n_columns))
    by_node[:, 0, :2], by_block_pair[:, 0] = before, block_pairs_before
    newcomers = np.zeros(n_columns), np.zeros(len(nodes))
    mutual = nodes.pairs.undirected or nodes.receiving is not None
    for part in lists:
        given = active, nodes.labels, nodes.pairs.index, mutual
        kernels.add_contacts(*part[:3], *given, by_node, by_block_pair, *newcomers)
    return Tally(by_node, by_block_pair, np.asarray(alike), *newcomers)


def _add(one: Tally, other: Tally) -> Tally:
    return Tally(*(vars(one)[name] + vars(other)[name] for name in vars(one)))


def _ranks(active: np.ndarray, windows: Windows) -> np.ndarray:
    """Numbers for the nodes that, unlike their codes, no later arrival can shift."""
    return np.cumsum(active % 2 ** (windows.n_past + 1) > 0, dtype=np.int32)


def _sample(shard: Shard, ranks: np.ndarray, windows: Windows) -> _Sample:
    runs = np.flatnonzero(kernels.activity(shard.bounds, shard.time, windows.grid)[:, 0])
    lots = _lots(ranks[shard.low[runs >> 1]], ranks[shard.high[runs >> 1]], runs & 1)
    if len(lots) > SAMPLED_PAIRS:
        kept = np.argpartition(lots, SAMPLED_PAIRS)[:SAMPLED_PAIRS]
        runs, lots = runs[kept], lots[kept]
    return _lowest([_Sample(lots, counts_of(shard, runs, windows))])


@kernel
def _lots(low: np.ndarray, high: np.ndarray, way: np.ndarray) -> np.ndarray:
    lots = np.empty(len(low))
    for n in range(len(low)):
        lots[n] = pair_lot(high[n], low[n]) if way[n] else pair_lot(low[n], high[n])
    return lots


def _lowest(parts: list[_Sample]) -> _Sample:
    lots = np.concatenate([part.lots for part in parts])
    kept = np.argsort(lots)[:SAMPLED_PAIRS]
    return _Sample(lots[kept], np.concatenate([part.counts for part in parts])[kept])
