"""k-means on rows that are in memory: greedy k-means++ seeding, then Lloyd's iterations.

A fit restarts k-means hundreds of times on a few thousand rows. scikit-learn's spends longer on its
checks than on such a problem, and importing it costs every worker more than all the restarts do.
"""

from dataclasses import dataclass

import numpy as np

from chipdask.engine.compiled import vector_kernel

CHUNK_VALUES = 2**18
"""Rows meet the centres in chunks with about this many products, which stay in the cache."""
MOST_ITERATIONS = 100
SEEDING_ROUNDS = 64


@dataclass(frozen=True)
class Clustering:
    labels: np.ndarray
    centres: np.ndarray
    inertia: float
    """The sum of the rows' squared distances to their centres."""


def kmeans(rows: np.ndarray, k: int, seed: int, tolerance: float = 0.0) -> Clustering:
    """One restart."""
    return lloyd(rows, seed_centres(rows, k, np.random.default_rng(seed)), tolerance)


def seed_centres(rows: np.ndarray, k: int, rng: np.random.Generator) -> np.ndarray:
    """Each centre is the most useful of a few rows drawn by their squared distance from the rest.

    With many centres, a round draws the candidates for several, so as to read the rows less often.
    """
    squares = np.einsum("ij,ij->i", rows, rows)
    trials, batch = 2 + int(np.log(k)), -(-k // SEEDING_ROUNDS)
    chosen = [int(rng.integers(len(rows)))]
    nearest = np.maximum(squares + squares[chosen] - 2 * rows @ rows[chosen[0]], 0)
    while len(chosen) < k:
        ladder = np.cumsum(nearest, dtype=np.float64)
        drawn = np.searchsorted(ladder, rng.random(trials * batch) * ladder[-1])
        distances = np.maximum(squares + squares[drawn, None] - 2 * (rows[drawn] @ rows.T), 0)
        for _ in range(min(batch, k - len(chosen))):
            best = _potentials(distances, nearest).argmin()
            chosen.append(drawn[best])
            nearest = np.minimum(nearest, distances[best])
    return rows[chosen]


def lloyd(rows: np.ndarray, centres: np.ndarray, tolerance: float = 0.0) -> Clustering:
    """Iterate until the inertia falls by no more than this share. An empty cluster stays put."""
    squares, inertia = float(np.einsum("ij,ij->", rows, rows, dtype=np.float64)), np.inf
    for _ in range(MOST_ITERATIONS):
        labels, sums = nearest_centres(rows, centres)
        sizes = np.bincount(labels, minlength=len(centres))[:, None]
        means = sums / np.maximum(sizes, 1)
        centres = np.where(sizes > 0, means, centres).astype(rows.dtype)
        before, inertia = inertia, max(squares - float((means * sums).sum()), 0.0)
        if before - inertia <= tolerance * inertia:
            break
    return Clustering(labels, centres, inertia)


def nearest_centres(rows: np.ndarray, centres: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's nearest centre, and for each centre the sum of its rows."""
    labels, sums = np.empty(len(rows), np.int32), np.zeros(centres.shape)
    halves = np.einsum("ij,ij->i", centres, centres) / 2
    step = max(512, CHUNK_VALUES // len(centres))
    for first in range(0, len(rows), step):
        chunk = slice(first, first + step)
        _choose(rows[chunk], centres @ rows[chunk].T, halves, labels[chunk], sums)
    return labels, sums


@vector_kernel
def _potentials(distances: np.ndarray, nearest: np.ndarray) -> np.ndarray:
    """The inertia that adding each candidate would leave."""
    left = np.zeros(len(distances))
    for candidate in range(len(distances)):
        subtotal = 0.0
        for row in range(len(nearest)):
            subtotal += min(distances[candidate, row], nearest[row])
        left[candidate] = subtotal
    return left


@vector_kernel
def _choose(
    rows: np.ndarray, products: np.ndarray, halves: np.ndarray, labels: np.ndarray, sums: np.ndarray
) -> None:
    best = np.full(len(rows), -np.inf, products.dtype)
    labels[:] = 0
    for centre in range(len(halves)):
        half, mark = halves[centre], np.int32(centre)
        for row in range(len(rows)):
            closeness = products[centre, row] - half
            closer = closeness > best[row]
            best[row] = closeness if closer else best[row]
            labels[row] = mark if closer else labels[row]
    for row in range(len(rows)):
        label = np.uint32(labels[row])
        for column in range(rows.shape[1]):
            sums[label, column] += rows[row, column]
