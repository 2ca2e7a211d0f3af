"""A pair's events set off more of them, and replies, by weights and decays of its block pair.

    rate_ij = sum over q of decay_q * (self_q * trace_q(i to j) + reply_q * trace_q(j to i))

CHIP has one decay and no replies. An undirected pair has no replies either.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from chipdask.intensity.block_pairs import BlockPairs
from chipdask.intensity.branching import Branching
from chipdask.intensity.history import Events, History
from chipdask.intensity.nodes import Nodes
from chipdask.intensity.rows import Rows
from chipdask.intensity.term import FollowUps, Tables, Term, Unit
from chipdask.intensity.traces import Slots
from chipdask.shard import Shard


@dataclass(frozen=True, eq=False)
class Excitation(Term):
    name = "excitation"
    steady = False

    decays: np.ndarray
    """(block pairs, decays). NaN in a fit of the counts alone."""
    weights: np.ndarray
    """(block pairs, 2, decays): self and reply."""

    @classmethod
    def of_chip(cls, m: np.ndarray, beta: np.ndarray) -> Self:
        return cls(beta[:, None], np.column_stack([m, np.zeros_like(m)])[..., None])

    def rate(self, rows: Rows) -> np.ndarray:
        return self._of_pairs(rows)[0] / (1 + rows.nodes.pairs.undirected)

    def over(self, rows: Rows, unit: Unit) -> np.ndarray:
        if unit == "sender":
            sums = rows.over_partners(self.decays, self._coefficients())
            return sums.T / (1 + rows.nodes.pairs.undirected)
        return self._of_pairs(rows)

    def _of_pairs(self, rows: Rows) -> np.ndarray:
        return self._of_traces(rows, rows.of_pair(self.decays, bool(self.weights[:, 1].any())))

    def _of_traces(self, rows: Rows, traces: np.ndarray) -> np.ndarray:
        both = np.moveaxis(self._coefficients()[:, : traces.shape[1]], 3, 0)
        return np.array([np.einsum("rwq,rwq->r", traces, c.take(rows.block_pair, 0)) for c in both])

    def _coefficients(self) -> np.ndarray:
        """(block pairs, 2, decays + 1, 2): from traces to the rate, and to its integral."""
        rate = np.pad(self.weights * self.decays[:, None], ((0, 0), (0, 0), (0, 1)))
        integral = np.concatenate([-self.weights, self.weights.sum(2, keepdims=True)], axis=2)
        return np.stack([rate, integral], axis=3)

    def integral(self, history: History, until: float) -> float:
        return float(np.vdot(self._traces_at(history, until), self._coefficients()[..., 1]))

    def _traces_at(self, history: History, time: float) -> np.ndarray:
        return history.add_up(_by_block_pair, history.nodes.without_ids(), self.decays, time)

    def follow_ups(self, nodes: Nodes) -> FollowUps:
        return FollowUps(self.decays, self.weights)

    def branching(self, history: History, until: float) -> Branching:
        events = self._traces_at(history, until)[..., -1:]
        own, reply = (self.weights * events).swapaxes(0, 1) / max(events[:, 0].sum(), 1)
        used, nothing = own + reply > 0, np.zeros_like(own)
        if history.log.undirected:
            weights = [[own / 2, nothing, nothing]] * 2
        else:
            weights = [[own, reply, nothing], [reply, own, nothing]]
        return Branching(0.0, self.decays[used], np.array(weights)[:, :, used])

    def children(
        self, nodes: Nodes, parents: Events, length: float, rng: np.random.Generator
    ) -> Events:
        broods, ends = [], (parents.sender, parents.receiver)
        for way, (i, j) in enumerate((ends, ends[::-1])):
            if not self.weights[:, way].any():
                continue
            row = nodes.rows(i, j)
            for weights, decays in zip(self.weights[:, way].T, self.decays.T, strict=True):
                parent = np.arange(len(row)).repeat(rng.poisson(weights[row]))
                born = (
                    parents.time[parent]
                    + rng.standard_exponential(len(parent)) / decays[row[parent]]
                )
                parent, born = parent[born <= length], born[born <= length]
                broods.append(Events.each(*self._place(nodes, i[parent], j[parent], rng), born))
        return Events.joined(broods)

    def _place(
        self, nodes: Nodes, sender: np.ndarray, receiver: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of children, from those that were excited."""
        return sender, receiver

    def jump(self, rows: Rows) -> np.ndarray:
        return np.vecdot(self.weights[:, 0], self.decays)[rows.block_pair]

    def quickened(self, factor: float) -> Self:
        return replace(self, decays=self.decays * factor)

    def rescaled(self, factor: float, nodes: Nodes) -> Self:
        return replace(self, weights=self.weights * factor)

    def tables(self, pairs: BlockPairs) -> dict[str, pd.DataFrame]:
        table = pairs.table(decay=self.decays, own=self.weights[:, 0], reply=self.weights[:, 1])
        return {self.name: table.rename(columns={"own": "self"})}

    @classmethod
    def from_tables(cls, tables: Tables, pairs: BlockPairs) -> Self:
        decays, *weights = (pairs.read(tables(cls.name), c) for c in ("decay", "self", "reply"))
        return cls(decays, np.stack(weights, axis=1))


def _by_block_pair(shard: Shard, nodes: Nodes, decays: np.ndarray, time: float) -> np.ndarray:
    """(block pairs, 2, decays + 1): the traces of all of a block pair's pairs, at one time."""
    slots, rows = Slots.once(np.arange(len(decays)), time), nodes.pairs.of_runs(shard, nodes.labels)
    if nodes.pairs.undirected:
        rows[1::2] = -1
    return slots.two_ways(shard, rows, decays, nodes.pairs.undirected)
