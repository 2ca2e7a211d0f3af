"""One pass over the matrix that describes a labelling. Only what stands out leaves the workers."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from chipdask.assign.sparse import description, pair_kernels
from chipdask.assign.sparse.description import FEW_BLOCKS, Description, Margins, add_by_key
from chipdask.assign.weighting import Weighting
from chipdask.engine import call, fold, share, total
from chipdask.matrix import CountMatrix, Tile

BAND_PAIRS = 2_000_000
"""Blocks are tallied in bands with about this many block pairs, which bounds a task's memory."""
NEARLY = 0.5
"""A block pair is listed if it would pay this share of its price, as a merge may lift it."""

Sums = tuple[np.ndarray, np.ndarray]
"""Keys a * k + b, and three sums for each."""


@dataclass(frozen=True)
class Candidate:
    """Labels that use every number from 0 to their largest, and their description."""

    labels: np.ndarray
    description: Description

    @property
    def k(self) -> int:
        return self.description.margins.k

    @property
    def saved(self) -> float:
        """Rounded, so that of equal results the first wins on any machine."""
        return round(self.description.saved, 3)


def describe_blocks(matrix: CountMatrix, weighting: Weighting, labels: np.ndarray) -> Description:
    """The description of labels that use every number from 0 to their largest."""
    margins = Margins.of(labels, weighting.activity, weighting.sides)
    k = margins.k
    if k <= FEW_BLOCKS:  # All block pairs fit in the cache, so the rows can be taken in order.
        sums = matrix.block_sums(labels, k, weighting.values) * (1 - np.eye(k) / 2)
        a, b = np.nonzero(np.triu(sums[0]))
        return Description.of(margins, a * k + b, sums[:, a, b].T.copy(), weighting.silence)
    n_bands = 1 + min(k * k, matrix.n_entries) // (2 * BAND_PAIRS)
    # A block is paired with those after it, so the later bands hold more blocks.
    edges = np.rint(k * (1 - np.sqrt(np.linspace(1, 0, n_bands + 1)))).astype(int)
    given = share(narrow(labels)), share(weighting.values), k
    bands = [
        fold(add_by_key, [call(_tally, tile, *given, low, high) for tile in matrix.tiles])
        for low, high in pairwise(edges)
    ]
    inside, known = total([call(_inside, band, k) for band in bands]), share(margins)
    bands = [call(_notable, band, known, inside) for band in bands]
    return Description.of(margins, *add_by_key(matrix.engine.fetch_all(bands)), weighting.silence)


def describe_sums(margins: Margins, sums: Sums) -> Description:
    """The same from sums that are already at hand."""
    if margins.k > FEW_BLOCKS:
        sums = _notable(sums, margins, _inside(sums, margins.k))
    return Description.of(margins, *sums, 1.0)


def narrow(labels: np.ndarray) -> np.ndarray:
    """Labels in two bytes, which keeps them in the cache and needs each kernel compiled once."""
    return labels.astype(np.uint16 if labels.max() < 2**16 else np.uint32)


def _tally(tile: Tile, labels: np.ndarray, values: np.ndarray, k: int, low: int, high: int) -> Sums:
    own = labels[tile.first : tile.first + tile.n_rows]
    rows = np.flatnonzero((own >= low) & (own < high))
    rows = rows[np.argsort(own[rows], kind="stable")]
    most = min(int(np.diff(tile.starts)[rows].sum()), int((high - low) * (k - low)))
    return pair_kernels.tally(*tile.arrays, rows, own[rows], labels, values, k, most)


def _inside(band: Sums, k: int) -> np.ndarray:
    keys, sums = band
    return sums[keys % (k + 1) == 0].sum(axis=0)


def _notable(band: Sums, margins: Margins, inside: np.ndarray) -> Sums:
    """The pairs inside a block, and those across that are busier than the background, or marked."""
    (keys, sums), blocks = band, np.arange(margins.k)
    rate, length = description.background(margins, inside, margins.exposure(blocks, blocks).sum())
    a, b = np.divmod(keys, margins.k)
    expected = rate * margins.exposure(a, b)
    excess = description.excess_over(sums, expected, length)
    price = np.full(len(keys), NEARLY * np.log(margins.k))
    saved = pair_kernels.savings(excess, expected, price, (description.PER_LOG, 1.0)) > 0
    kept = (a == b) | (saved[:, 0] & (excess[:, 0] > 0)) | saved[:, 1] | saved[:, 2]
    return keys[kept], sums[kept]
