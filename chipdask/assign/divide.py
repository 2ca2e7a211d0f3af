"""Cutting many blocks at once, each along the singular vectors of its own subgraph.

A small, quiet group can be lost in the noise of the whole matrix and yet stand out plainly within
the block that took it in.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from chipdask.assign.description import Description
from chipdask.assign.moves import strongest, without_gaps
from chipdask.assign.weighting import Weighting
from chipdask.embed.subgraphs import N_VECTORS, cut_subgraphs, subgraph_spectra
from chipdask.matrix import CountMatrix

CLEAR = 1.05
"""A singular value counts if it is this many times what chance would give."""
N_PRODUCTS = 8
"""Enough to bring out any group that could pay for its description. A bold cut takes twice that."""


def divide_blocks(
    matrix: CountMatrix,
    weighting: Weighting,
    labels: np.ndarray,
    found: Description,
    chosen: np.ndarray,
    rng: np.random.Generator,
    bold: int,
    most: int,
) -> np.ndarray:
    """Labels with the `chosen` blocks cut along each vector that stands out, and along the
    first `bold` in any case. Fewer vectors are used if there would be over `most` blocks."""
    subgraph = _with_closest(found)
    subgraph = np.where(np.bincount(subgraph, chosen)[subgraph] > 0, subgraph, -1)[labels]
    nodes = np.flatnonzero(subgraph >= 0)
    part, blocks = matrix.within(subgraph), without_gaps(labels[nodes])
    subgraphs, weights = without_gaps(subgraph[nodes]), weighting.values[:, 0].copy()
    how = (N_PRODUCTS * (2 if bold else 1), int(rng.integers(2**31)))
    spectra = subgraph_spectra(part, weights, blocks, subgraphs, *how)
    wanted = spectra.values > CLEAR
    wanted[:, :bold] = True
    n_pieces = 2 * np.bincount(subgraph[nodes[np.unique(blocks, return_index=True)[1]]])
    n_pieces = found.margins.k + np.cumsum(n_pieces[n_pieces > 0] @ wanted)
    wanted[:, 1:] &= n_pieces[1:] <= most
    if not wanted.any():
        return labels
    pieces = labels * (2 * N_VECTORS)
    pieces[nodes] += cut_subgraphs(part, spectra, wanted) * chosen[labels[nodes]]
    return without_gaps(pieces)


def halve_blocks(
    matrix: CountMatrix,
    weighting: Weighting,
    labels: np.ndarray,
    found: Description,
    chosen: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Labels with each `chosen` block in two. If no vector parts any, degrees decide."""
    halves = divide_blocks(matrix, weighting, labels, found, chosen, rng, 1, 0)
    if halves.max() >= found.margins.k:
        return halves
    order, upper = np.lexsort((weighting.degree, labels)), np.empty(len(labels), bool)
    ends, sizes = np.cumsum(found.margins.sizes), found.margins.sizes
    upper[order] = np.arange(len(labels)) >= (ends - sizes // 2)[labels[order]]
    return without_gaps(2 * labels + (upper & chosen[labels]))


def _with_closest(found: Description) -> np.ndarray:
    """Each block's subgraph. A block that keeps to itself is one; any other needs the block that it
    meets most, since its parts can differ only in whom they meet there."""
    k = found.margins.k
    block, other, place, _ = found.both_ways()
    over_chance = (found.expected + found.excess[:, 0] - found.expected / found.rate)[place]
    possible = found.expected[place] > 0
    closeness = np.where(possible, over_chance * (1 + (block == other)), -np.inf)
    closest = strongest(block, closeness, 1)
    links = sparse.coo_array((np.ones(len(closest)), (block[closest], other[closest])), (k, k))
    return connected_components(links, directed=False)[1]
