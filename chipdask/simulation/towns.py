"""Towns: many blocks of very different sizes, and nodes of very different activity."""

from dataclasses import dataclass

import numpy as np

from chipdask.intensity import Events, Nodes
from chipdask.intensity.terms.baseline import Baseline

SIZE_POWER = -0.8
"""The block of rank r has a share of the nodes in proportion to r to this power."""
ACTIVITY_SHAPE, MOST_ACTIVITY = 1.5, 300.0
"""A node's activity is Pareto from 1 up, with this shape and cap."""


def block_shares(n_blocks: int) -> np.ndarray:
    return np.arange(1.0, n_blocks + 1) ** SIZE_POWER


def draw_activity(n_nodes: int, rng: np.random.Generator) -> np.ndarray:
    return np.minimum(1 + rng.pareto(ACTIVITY_SHAPE, n_nodes), MOST_ACTIVITY)


@dataclass(frozen=True, eq=False)
class TownBaseline(Baseline):
    """It only draws. `mu` is the mean over all pairs, and both ends are picked by activity."""

    activity: np.ndarray
    inside: float
    """The chance that the receiver is from the sender's block, and not from all nodes."""

    def first_events(
        self, nodes: Nodes, length: float, share: float, rng: np.random.Generator
    ) -> Events:
        n = rng.poisson(self.mu @ nodes.n_pairs * length * share)
        passed = np.append(0, np.cumsum(self.activity[nodes.members]))
        edges = passed[np.append(0, np.cumsum(nodes.sizes))]

        def between(low: np.ndarray | float, high: np.ndarray | float) -> np.ndarray:
            places = np.searchsorted(passed, rng.uniform(low, high, n), "right") - 1
            return nodes.members[places.clip(max=len(nodes) - 1)]

        sender = between(0, passed[-1])
        near, block = rng.random(n) < self.inside, nodes.labels[sender]
        receiver = between(near * edges[block], np.where(near, edges[block + 1], passed[-1]))
        return Events.each(sender, receiver, rng.uniform(0, length, n))[sender != receiver]
