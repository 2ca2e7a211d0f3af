"""What one task of the SVD does to one tile's rows of the factors.

The operator is D^-1/2 W D^-1/2 for a diagonal *mass* D. Factors are stored multiplied by D^-1/2,
so that a product scales its output only, and inner products are weighted by the mass.
"""

from dataclasses import dataclass

import numpy as np

from chipdask.embed import kernels
from chipdask.matrix import Tile

SEED_ROWS = 4096
GRAM_ROWS = 2048
SOUND = 1e-13
"""Directions with less than this share of the Gram matrix have been lost to rounding."""


@dataclass(frozen=True)
class Rotation:
    """The Rayleigh-Ritz step: how to mix a factor's columns into singular vectors."""

    values: np.ndarray
    mixing: np.ndarray
    rank: int
    """How many columns are left: the others had become copies of these, and are now zero."""
    leaks: np.ndarray
    """The square of the part of each vector's image that lies outside the factor's span."""


def random_rows(tile: Tile, mass: np.ndarray, width: int, seed: int) -> np.ndarray:
    """A start that depends on the seed and the node, and not on the tiling."""
    bands = range(tile.first // SEED_ROWS, (tile.first + tile.n_rows - 1) // SEED_ROWS + 1)
    draws = [np.random.default_rng([seed, b]).random((SEED_ROWS, width), np.float32) for b in bands]
    rows = np.concatenate(draws)[tile.first % SEED_ROWS :][: tile.n_rows]
    return (rows - np.float32(0.5)) / np.sqrt(mass)[:, None]


def refill(tile: Tile, mass: np.ndarray, factor: np.ndarray, rank: int, seed: int) -> np.ndarray:
    """The factor with fresh random columns in place of those after `rank`."""
    fresh = random_rows(tile, mass, factor.shape[1] - rank, seed)
    return np.hstack([factor[:, :rank], fresh])


def identity_rows(tile: Tile, mass: np.ndarray, width: int) -> np.ndarray:
    """The start that spans everything."""
    return np.eye(tile.n_rows, width, tile.first, mass.dtype) / np.sqrt(mass)[:, None]


def grams(mass: np.ndarray, factor: np.ndarray, image: np.ndarray) -> np.ndarray:
    """The factor times itself, the image times itself, and the one times the other, in double
    precision."""
    root = np.sqrt(mass, dtype=np.float64)[:, None]
    sums = np.zeros((3, factor.shape[1], factor.shape[1]))
    for first in range(0, len(mass), GRAM_ROWS):
        rows = slice(first, first + GRAM_ROWS)
        x, y = factor[rows] * root[rows], image[rows] * root[rows]
        sums += x.T @ x, y.T @ y, x.T @ y
    return sums


def rayleigh_ritz(sums: np.ndarray, rank: int) -> Rotation:
    """Re-orthogonalise a factor and align it with the singular vectors, from its `grams`. Only the
    first `rank` columns are in use."""
    gram, image, _ = sums[:, :rank, :rank]
    scale = 1 / np.sqrt(np.maximum(np.diag(gram), np.finfo(float).tiny))
    spread, axes = np.linalg.eigh(gram * scale * scale[:, None])
    sound = spread > SOUND
    whiten = scale[:, None] * axes[:, sound] / np.sqrt(spread[sound])
    squares, turn = np.linalg.eigh(whiten.T @ image @ whiten)
    values, mixing = np.zeros(len(sums[0])), np.zeros_like(sums[0])
    values[: len(squares)] = np.sqrt(np.maximum(squares[::-1], 0))
    mixing[:rank, : len(squares)] = whiten @ turn[:, ::-1]
    within = ((mixing.T @ sums[2] @ mixing) ** 2).sum(axis=0)
    return Rotation(values, mixing, len(squares), np.maximum(values**2 - within, 0))


def rotate(factor: np.ndarray, rotation: Rotation) -> np.ndarray:
    return factor @ rotation.mixing.astype(factor.dtype)


def residuals(
    mass: np.ndarray, image: np.ndarray, right: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """This tile's part of |A'A v - sigma^2 v|^2 for each vector."""
    return kernels.squared_residuals(image, right, values**2, mass)


def combine(a: float, x: np.ndarray, b: float = 0.0, y: np.ndarray | None = None) -> np.ndarray:
    """a * x + b * y."""
    out = x * x.dtype.type(a)
    if y is not None:
        out += y * y.dtype.type(b)
    return out
