"""The block Hawkes model's terms: a whole block pair is one process, whose events fall on its
pairs at random. So a block pair keeps its rate when it gains nodes."""

from dataclasses import dataclass

import numpy as np

from chipdask.intensity.nodes import Nodes
from chipdask.intensity.rows import Rows
from chipdask.intensity.term import Unit
from chipdask.intensity.terms.baseline import Baseline, draw_pairs
from chipdask.intensity.terms.excitation import Excitation


@dataclass(frozen=True, eq=False)
class MergedBaseline(Baseline):
    """`mu` is the rate of a whole block pair."""

    name = "merged_baseline"

    def per_pair(self, nodes: Nodes) -> np.ndarray:
        return self.mu / np.maximum(nodes.n_pairs, 1)


@dataclass(frozen=True, eq=False)
class MergedExcitation(Excitation):
    name = "merged_excitation"
    unit = "block_pair"

    def rate(self, rows: Rows) -> np.ndarray:
        whole = self.over(rows, "block_pair")[0]
        return whole * _one_pair(rows) / (1 + rows.nodes.pairs.undirected)

    def over(self, rows: Rows, unit: Unit) -> np.ndarray:
        assert unit == "block_pair"
        traces = rows.history.block_pair_traces(rows.block_pair, rows.time, self.decays)
        return self._of_traces(rows, traces[:, None])

    def jump(self, rows: Rows) -> np.ndarray:
        return super().jump(rows) * _one_pair(rows)

    def _place(
        self, nodes: Nodes, sender: np.ndarray, receiver: np.ndarray, rng: np.random.Generator
    ) -> tuple[np.ndarray, np.ndarray]:
        return draw_pairs(nodes, nodes.rows(sender, receiver), rng)


def _one_pair(rows: Rows) -> np.ndarray:
    return 1 / np.maximum(rows.nodes.n_pairs, 1)[rows.block_pair]
