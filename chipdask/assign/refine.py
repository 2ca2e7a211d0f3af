"""Refining blocks by likelihood: every node moves at once to its best block, until none gains."""

from dataclasses import dataclass, replace

import numpy as np

from chipdask.assign import refine_kernels
from chipdask.assign.count_model import CountModel, Scores
from chipdask.engine import InlineEngine, call, share, stage
from chipdask.matrix import CountMatrix, Tile
from chipdask.matrix.tiles import compact

MOST_SWEEPS = 30
SETTLED = 5e-4
"""Stop when no more than this share of the nodes would move."""
RETREATS = 4


@dataclass(frozen=True)
class Refined:
    labels: np.ndarray
    log_likelihood: float
    """With each node's block summed out in turn. The likelihood of the labels themselves would
    favour one huge block whenever the evidence about single nodes is weak."""


@dataclass(frozen=True)
class _Votes:
    best: np.ndarray
    expected_sizes: np.ndarray
    doubt: float


def refine_all(
    matrix: CountMatrix, model: CountModel, starts: list[np.ndarray], k: int, seed: int
) -> list[Refined]:
    """Refine each start."""
    with stage("refine"):
        if len(matrix.tiles) > 1:
            return [refine(matrix, model, labels, k, seed) for labels in starts]
        # A sweep of one tile is quicker than a trip to the scheduler, so a task takes a whole start.
        bare = share(replace(matrix, engine=InlineEngine(), tiles=[]))
        given = (matrix.tiles[0], bare, share(model))
        return matrix.engine.fetch_all([call(_refine_tile, *given, s, k, seed) for s in starts])


def _refine_tile(
    tile: Tile, bare: CountMatrix, model: CountModel, labels: np.ndarray, k: int, seed: int
) -> Refined:
    return refine(replace(bare, tiles=[share(tile)]), model, labels, k, seed)


def refine(
    matrix: CountMatrix, model: CountModel, labels: np.ndarray, k: int, seed: int
) -> Refined:
    """Climb the count model's likelihood from these labels. No block is ever emptied."""
    rng, scores = np.random.default_rng(seed), model.fit(matrix, labels, k)
    sizes = expected_sizes = np.bincount(labels, minlength=k).astype(np.float64)
    for _ in range(MOST_SWEEPS):
        prior = np.log((expected_sizes + 1) / (len(labels) + k))
        votes = _vote(matrix, model, labels, replace(scores, base=scores.base + prior))
        height = scores.log_likelihood + sizes @ prior
        result = Refined(labels, float(height + votes.doubt))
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
