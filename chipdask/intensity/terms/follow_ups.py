"""Repeats and replies at many time scales, with one bank for all and a factor for each sender.

The receiver is the other end of the very event that set this one off.
"""

from dataclasses import dataclass

import numpy as np

from chipdask.intensity.nodes import Nodes
from chipdask.intensity.rows import Rows
from chipdask.intensity.term import FollowUps
from chipdask.intensity.terms.opening import Opening


@dataclass(frozen=True, eq=False)
class Repeats(Opening):
    """Its only weights are those of what the sender sent."""

    name = "repeats"

    def features(self, rows: Rows) -> np.ndarray:
        features = np.zeros((len(rows), len(self.weights)))
        rates = rows.of_pair(self.decays)[..., :-1] * self.decays
        features[:, : 2 * len(self.decays)] = rates.reshape(len(rows), -1)
        return features

    def follow_ups(self, nodes: Nodes) -> FollowUps:
        weights = self.bank[None, :2] * (1 + nodes.pairs.undirected)
        return FollowUps(self.decays[None], weights, nodes.spread(self.factors, 1))


@dataclass(frozen=True, eq=False)
class Replies(Repeats):
    """Its only weights are those of what the sender received."""

    name = "replies"
