"""The paper's simulated logs, and how well their blocks are recovered."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score, confusion_matrix

import chipdask
from chipdask.theory import misclustering_order
from jobs.paper.running import Rows, Run, averaged

CLUSTERINGS = {
    "paper": {"method": "paper"},
    "paper, binary": {"method": "paper", "matrix": "binary"},
    "robust": {"method": "robust"},
}


@dataclass(frozen=True)
class Planted:
    """Equal blocks, with each parameter given inside and across them."""

    n_nodes: int
    n_blocks: int
    duration: float
    mu: tuple[float, float]
    alpha: tuple[float, float]
    beta: tuple[float, float]
    tags: dict[str, Any] = field(default_factory=dict)
    """The columns that tell this case from the study's others."""

    @property
    def m(self) -> np.ndarray:
        return np.divide(self.alpha, self.beta)

    @property
    def arguments(self) -> dict[str, Any]:
        """What `simulate` and `misclustering_order` both take."""
        names = ("n_nodes", "n_blocks", "duration", "mu", "m")
        return {name: getattr(self, name) for name in names}

    def matrix(self, name: str) -> np.ndarray:
        return np.where(np.eye(self.n_blocks, dtype=bool), *getattr(self, name))

    def simulation(self, seed: int) -> Any:
        return chipdask.simulate(**self.arguments, beta=self.beta, random_state=seed)

    def draw(self, seed: int) -> tuple[Any, pd.Series]:
        """A log whose window is the whole simulated time, and its true blocks."""
        log = self.simulation(seed)
        return chipdask.read_events(log.to_pandas(), start=0, end=self.duration), log.blocks


def agreement(truth: pd.Series, model: Any) -> dict[str, float]:
    """Nodes with no event, which a fit never sees, join the largest block."""
    found = model.labels_.reindex(truth.index, fill_value=0)
    overlap = confusion_matrix(truth, found)
    placed = overlap[linear_sum_assignment(overlap, maximize=True)].sum()
    return {"ari": adjusted_rand_score(truth, found), "misplaced": 1 - placed / len(truth)}


def recovery(
    run: Run, cases: Sequence[Planted], clusterings: Sequence[str], replicates: int
) -> pd.DataFrame:
    """A row per case and clustering, with `order`, the theory's error for that matrix."""
    trials = [(case, seed, clusterings) for case, seed in run.seeds(cases, replicates)]
    by = [*cases[0].tags, "method"]
    table = averaged(run.spread(cluster_one_log, trials), by, ["ari", "misplaced", "density"])
    table["order"] = [_order(case, name) for case in cases for name in clusterings]
    return table.drop(columns="density_se")


def cluster_one_log(case: Planted, seed: int, clusterings: Sequence[str]) -> Rows:
    events, truth = case.draw(seed)
    rows = []
    for name in clusterings:
        model = chipdask.CHIP(case.n_blocks, counts_only=True, **CLUSTERINGS[name]).fit(events)
        density = model.block_pairs_["n_active_pairs"].sum() / (len(truth) * (len(truth) - 1))
        rows.append({**case.tags, "method": name, **agreement(truth, model), "density": density})
    return rows


def _order(case: Planted, clustering: str) -> float:
    if clustering == "robust":
        return np.nan
    matrix = CLUSTERINGS[clustering].get("matrix", "count")
    return misclustering_order(**case.arguments, matrix=matrix)
