"""Refining blocks by likelihood: every node moves at once to its best block, until none gains."""

from dataclasses import dataclass, replace

import numpy as np

from chipdask.assign.dense import refine_kernels
from chipdask.assign.dense.count_model import CountModel, Scores
from chipdask.engine import call, share
from chipdask.matrix import CountMatrix, Tile
from chipdask.matrix.tiles import compact

MOST_SWEEPS = 30
SETTLED = 5e-4
"""Stop when no more than this share of the nodes would move."""
RETREATS = 4
DOUBT = 0.6
"""How much of the labels' entropy counts toward a result. With none, one huge block wins whenever
the evidence about single nodes is weak; with all, a block cut along its own noise does, since the
labels have already been fitted to that noise."""


@dataclass(frozen=True)
class Refined:
    labels: np.ndarray
    log_likelihood: float


@dataclass(frozen=True)
class _Votes:
    best: np.ndarray
    expected_sizes: np.ndarray
    doubt: float


def refine(
    matrix: CountMatrix, labels: np.ndarray, model: CountModel, seed: int, sweeps: int = MOST_SWEEPS
) -> Refined:
    """Climb the count model's likelihood from these labels. No block is ever emptied."""
    k = int(labels.max()) + 1
    rng, scores = np.random.default_rng(seed), model.fit(matrix, labels, k)
    sizes = np.bincount(labels)
    expected_sizes = sizes.astype(np.float64)
    for _ in range(sweeps):
        prior = np.log((expected_sizes + 1) / (len(labels) + k))
        votes = _vote(matrix, model, labels, replace(scores, base=scores.base + prior))
        height = scores.log_likelihood + sizes @ prior
        result = Refined(labels, float(height + DOUBT * votes.doubt))
        movers = rng.permutation(np.flatnonzero(votes.best != labels))
        if len(movers) <= SETTLED * len(labels):
            break
        # Moves that each help can hurt together, as when two nodes swap; then try fewer.
        for retreat in range(min(RETREATS, len(movers).bit_length())):
            moved = _move(labels, sizes, votes.best, movers[: len(movers) >> retreat])
            trial, new_sizes = model.fit(matrix, moved, k), np.bincount(moved, minlength=k)
            if trial.log_likelihood + new_sizes @ prior > height + 1e-6:
                break
        else:
            break
        labels, scores, sizes, expected_sizes = moved, trial, new_sizes, votes.expected_sizes
    return result


def _vote(matrix: CountMatrix, model: CountModel, labels: np.ndarray, scores: Scores) -> _Votes:
    shared = share(compact(labels, len(scores.base))), share(model.features), share(scores)
    parts = matrix.engine.fetch_all([call(_vote_tile, tile, *shared) for tile in matrix.tiles])
    return _Votes(
        np.concatenate([part.best for part in parts]),
        np.sum([part.expected_sizes for part in parts], axis=0),
        sum(part.doubt for part in parts),
    )


def _vote_tile(tile: Tile, labels: np.ndarray, features: np.ndarray, scores: Scores) -> _Votes:
    model = (features, scores.slopes, scores.base, scores.costs)
    return _Votes(*refine_kernels.best_blocks(*tile.arrays, tile.first, labels, *model))


def _move(
    labels: np.ndarray, sizes: np.ndarray, best: np.ndarray, movers: np.ndarray
) -> np.ndarray:
    moved = labels.copy()
    moved[movers] = best[movers]
    for deserted in np.flatnonzero(np.bincount(labels[movers], minlength=len(sizes)) == sizes):
        moved[movers[np.argmax(labels[movers] == deserted)]] = deserted
    return moved
