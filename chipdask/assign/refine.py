"""Refining blocks by likelihood: every node moves at once to its best block, until none gains."""

from dataclasses import dataclass

import numpy as np

from chipdask.assign import refine_kernels
from chipdask.assign.count_model import CountModel, Scores
from chipdask.engine import call, share, stage
from chipdask.matrix import Tile
from chipdask.matrix.tiles import compact

MOST_SWEEPS = 30
SETTLED = 2e-4
"""Stop when no more than this share of the nodes moved."""
RETREATS = 4


@dataclass(frozen=True)
class Refined:
    labels: np.ndarray
    log_likelihood: float


def refine(model: CountModel, labels: np.ndarray, k: int, seed: int) -> Refined:
    """Climb the count model's likelihood from these labels. No block is ever emptied."""
    matrix, rng = model.matrix, np.random.default_rng(seed)
    with stage("refine"):
        scores = model.fit(labels, k)
        for _ in range(MOST_SWEEPS):
            shared = share(compact(labels, k)), share(model.features), share(scores)
            best = np.concatenate(
                matrix.engine.fetch_all([call(_best, tile, *shared) for tile in matrix.tiles])
            )
            movers = rng.permutation(np.flatnonzero(best != labels))
            # Moves that each help can hurt together, as when two nodes swap; then try fewer.
            for _ in range(RETREATS):
                if not len(movers):
                    return Refined(labels, scores.log_likelihood)
                moved = _move(labels, best, movers, k)
                trial = model.fit(moved, k)
                if trial.log_likelihood > scores.log_likelihood + 1e-6:
                    break
                movers = movers[: len(movers) // 2]
            else:
                break
            labels, scores = moved, trial
            if len(movers) <= SETTLED * len(labels):
                break
    return Refined(labels, scores.log_likelihood)


def _best(tile: Tile, labels: np.ndarray, features: np.ndarray, scores: Scores) -> np.ndarray:
    model = (features, scores.slopes, scores.base, scores.costs)
    return refine_kernels.best_blocks(*tile.arrays, tile.first, labels, *model)


def _move(labels: np.ndarray, best: np.ndarray, movers: np.ndarray, k: int) -> np.ndarray:
    leaving = np.bincount(labels[movers], minlength=k)
    deserted = np.flatnonzero(leaving == np.bincount(labels, minlength=k))
    blocks, first = np.unique(labels[movers], return_index=True)
    movers = np.delete(movers, first[np.isin(blocks, deserted)])
    moved = labels.copy()
    moved[movers] = best[movers]
    return moved
