"""A steady rate for the pairs of each block pair."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from chipdask.intensity.block_pairs import BlockPairs
from chipdask.intensity.history import Events, History
from chipdask.intensity.nodes import Nodes
from chipdask.intensity.rows import Rows
from chipdask.intensity.term import Product, Starts, Tables, Term, Unit, Window


@dataclass(frozen=True, eq=False)
class Baseline(Term):
    name = "baseline"

    mu: np.ndarray
    """(block pairs,): events per pair and unit of time."""

    def per_pair(self, nodes: Nodes) -> np.ndarray:
        return self.mu

    def one_way(self, nodes: Nodes) -> np.ndarray:
        return self.per_pair(nodes) / (1 + nodes.pairs.undirected)

    def rate(self, rows: Rows) -> np.ndarray:
        return self.one_way(rows.nodes)[rows.block_pair]

    def over(self, rows: Rows, unit: Unit) -> np.ndarray:
        nodes = rows.nodes
        if unit == "sender":
            rate = self._to_anyone(rows)
        else:
            mu = self.per_pair(nodes) * (nodes.n_pairs if unit == "block_pair" else 1)
            rate = mu[rows.block_pair]
        return np.array([rate, rate * rows.elapsed])

    def _to_anyone(self, rows: Rows) -> np.ndarray:
        nodes, sender, mu = rows.nodes, rows.sender, self.one_way(rows.nodes)
        known = nodes.pairs.times(mu, nodes.by_block(nodes.known_receivers * 1.0))
        rate = (
            known[nodes.labels[sender]]
            - nodes.known_receivers[sender] * mu[nodes.rows(sender, sender)]
        )
        newcomer = np.full_like(sender, (nodes.can_receive & ~nodes.known_receivers).argmax())
        return rate + nodes.new_receivers(sender, rows.time) * mu[nodes.rows(sender, newcomer)]

    def integral(self, history: History, until: float) -> float:
        return float(self.per_pair(history.nodes) @ history.nodes.n_pairs * (until - history.start))

    def starts(self, window: Window) -> Starts:
        nodes = window.history.nodes
        ends = (side[:, None].astype(np.float32) for side in (nodes.can_send, nodes.can_receive))
        return Starts([Product(self.one_way(nodes) * window.length, *ends)])

    def first_events(
        self, nodes: Nodes, length: float, share: float, rng: np.random.Generator
    ) -> Events:
        pairs, expected = nodes.pairs, self.per_pair(nodes) * nodes.n_pairs * length * share
        own = len(pairs.ends[0])
        sender, receiver = draw_pairs(
            nodes, np.arange(own).repeat(rng.poisson(expected[:own])), rng
        )
        if pairs.pooled:  # Draw among all pairs at the pooled rate, and keep the pooled ones.
            senders, receivers = np.flatnonzero(nodes.can_send), np.flatnonzero(nodes.can_receive)
            n = rng.poisson(
                self.one_way(nodes)[-1] * len(senders) * len(receivers) * length * share
            )
            i, j = rng.choice(senders, n), rng.choice(receivers, n)
            kept = nodes.rows(i, j) == own
            sender, receiver = np.append(sender, i[kept]), np.append(receiver, j[kept])
        return Events.each(sender, receiver, rng.uniform(0, length, len(sender)))

    def rescaled(self, factor: float, nodes: Nodes) -> Self:
        return replace(self, mu=self.mu * factor)

    def tables(self, pairs: BlockPairs) -> dict[str, pd.DataFrame]:
        return {self.name: pairs.table(mu=self.mu)}

    @classmethod
    def from_tables(cls, tables: Tables, pairs: BlockPairs) -> Self:
        return cls(pairs.read(tables(cls.name), "mu")[:, 0])


def draw_pairs(
    nodes: Nodes, rows: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A random pair of nodes from each of these block pairs."""
    a, b = (blocks[rows] for blocks in nodes.pairs.ends)
    first = np.cumsum(nodes.sizes) - nodes.sizes
    i = rng.integers(nodes.sizes[a])
    j = rng.integers(nodes.sizes[b] - (a == b))
    j += (a == b) & (j >= i)
    return nodes.members[first[a] + i], nodes.members[first[b] + j]
