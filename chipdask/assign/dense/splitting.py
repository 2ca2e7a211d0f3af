"""Cutting blocks in two along the leading eigenvector of what happens inside each.

A small, quiet group can be lost in the noise of the whole matrix and yet stand out plainly within
the block that took it in.
"""

import numpy as np

from chipdask.assign.dense import refine_kernels
from chipdask.assign.dense.count_model import CountModel
from chipdask.engine import call, share
from chipdask.matrix import CountMatrix, Tile
from chipdask.matrix.tiles import compact

POWER_STEPS = 20
LAZINESS = 0.1
"""Added to every eigenvalue, so that of two of one size the positive one wins."""


def split_blocks(
    matrix: CountMatrix, model: CountModel, labels: np.ndarray, most: int, rng: np.random.Generator
) -> np.ndarray:
    """Labels in which the `most` largest blocks are halved. One product serves all blocks."""
    sizes = np.bincount(labels)
    given = share(compact(labels, len(sizes))), share(model.features[:, :2].sum(axis=1))

    def inside(vector: np.ndarray) -> np.ndarray:
        shared = share(vector.astype(np.float32))
        parts = [call(_inside, tile, *given, shared) for tile in matrix.tiles]
        return np.concatenate(matrix.engine.fetch_all(parts))

    degree = inside(np.ones(len(labels)))
    volume = np.bincount(labels, degree) + 1e-9
    mass = degree + (volume / sizes)[labels]
    vector = rng.standard_normal(len(labels))
    for _ in range(POWER_STEPS):
        chance = degree * (np.bincount(labels, degree * vector) / volume)[labels]
        vector = (inside(vector) - chance) / mass + LAZINESS * vector
        vector /= np.sqrt(np.bincount(labels, vector**2) + 1e-30)[labels]
    chosen = np.zeros(len(sizes), bool)
    chosen[np.argsort(-sizes, kind="stable")[:most]] = True
    halves = 2 * labels + (chosen[labels] & (vector > 0))
    return (np.cumsum(np.bincount(halves) > 0, dtype=np.int32) - 1)[halves]


def _inside(tile: Tile, labels: np.ndarray, weights: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return refine_kernels.product_inside(*tile.arrays, tile.first, labels, weights, vector)
