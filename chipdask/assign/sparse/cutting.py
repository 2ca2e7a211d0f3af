"""Cutting many blocks at once, each along the singular vectors of its own subgraph.

A small, quiet group can be lost in the noise of the whole matrix and yet stand out plainly within
the block that took it in.
"""

import numpy as np
from scipy import sparse

from chipdask.assign.sparse.description import Description
from chipdask.assign.sparse.moves import strongest, without_gaps
from chipdask.assign.sparse.tally import Candidate
from chipdask.assign.weighting import Weighting
from chipdask.embed.kernels import LANES
from chipdask.embed.subgraphs import N_VECTORS, cut_subgraphs, profile_spectra, subgraph_spectra
from chipdask.matrix import CountMatrix

CLEAR = 1.05
"""A singular value counts if it is this many times what chance would give."""
N_PRODUCTS = 8
"""Enough to bring out any group that could pay for its description. A bold cut takes twice that."""


def divide_blocks(
    matrix: CountMatrix,
    weighting: Weighting,
    blocks: Candidate,
    chosen: np.ndarray,
    rng: np.random.Generator,
    bold: int,
    most: int,
) -> np.ndarray:
    """Labels with the `chosen` blocks cut along each vector that stands out, and along the
    first `bold` in any case. Fewer vectors are used if there would be over `most` blocks."""
    labels, found, k = blocks.labels, blocks.description, blocks.k
    links = sparse.coo_array((np.ones(k), (np.arange(k), _closest(found))), (k, k))
    subgraph = sparse.csgraph.connected_components(links, directed=False)[1]
    # A block that favours another has parts that can differ only in whom they meet there.
    subgraph = np.where(np.bincount(subgraph, chosen)[subgraph] > 0, subgraph, -1)[labels]
    nodes = np.flatnonzero(subgraph >= 0)
    part, members = matrix.within(subgraph), without_gaps(labels[nodes])
    subgraphs, weights = without_gaps(subgraph[nodes]), weighting.values[:, 0].copy()
    how = (N_PRODUCTS * (2 if bold else 1), int(rng.integers(2**31)))
    spectra = subgraph_spectra(part, weights, members, subgraphs, *how)
    wanted = spectra.values > CLEAR
    wanted[:, :bold] = True
    n_blocks = np.bincount(subgraphs[np.unique(members, return_index=True)[1]])
    wanted[:, 1:] &= (k + 2 * np.cumsum(n_blocks @ wanted) <= most)[1:]
    if not wanted.any():
        return labels
    pieces = labels * (2 * N_VECTORS)
    pieces[nodes] += cut_subgraphs(part, spectra, wanted) * chosen[labels[nodes]]
    return without_gaps(pieces)


def divide_by_partners(
    matrix: CountMatrix,
    weighting: Weighting,
    blocks: Candidate,
    chosen: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Labels with the `chosen` blocks in two where their nodes differ in which blocks they meet.

    No subgraph shows that. A block that keeps to itself is left alone, as its own would show more.
    """
    labels, found, k = blocks.labels, blocks.description, blocks.k
    chosen = chosen & (_closest(found) != np.arange(k))
    if not chosen.any():
        return labels
    block, other, place, _ = found.both_ways()
    shares = (found.expected + found.excess[:, 0])[place] * (1 + (block == other))
    largest = np.zeros(k)
    np.maximum.at(largest, block, shares / found.margins.degree[block])
    weight, direction, _ = weighting.values.T
    spread = matrix.entries @ (weight + direction) ** 2 / (matrix.entries @ weight)
    noise = spread * (np.minimum(largest, 0.5) + 1 / LANES)
    given = (weight + direction, weighting.degree, labels, noise, int(rng.integers(2**31)))
    spectra = profile_spectra(matrix, *given)
    wanted = (spectra.values > CLEAR) & chosen[:, None] & (np.arange(N_VECTORS) == 0)
    return without_gaps(2 * labels + cut_subgraphs(matrix, spectra, wanted))


def halve_blocks(
    matrix: CountMatrix,
    weighting: Weighting,
    blocks: Candidate,
    chosen: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Labels with each `chosen` block in two. If no vector parts any, degrees decide."""
    labels, sizes = blocks.labels, blocks.description.margins.sizes
    halves = divide_blocks(matrix, weighting, blocks, chosen, rng, 1, 0)
    if halves.max() >= blocks.k:
        return halves
    order, upper = np.lexsort((weighting.degree, labels)), np.empty(len(labels), bool)
    upper[order] = np.arange(len(labels)) >= (np.cumsum(sizes) - sizes // 2)[labels[order]]
    return without_gaps(2 * labels + (upper & chosen[labels]))


def _closest(found: Description) -> np.ndarray:
    """(k,): the block that each meets most beyond chance, which may be itself."""
    block, other, place, _ = found.both_ways()
    closeness = found.over_chance[place] * (1 + (block == other))
    best = strongest(block, np.where(found.expected[place] > 0, closeness, -np.inf), 1)
    closest = np.arange(found.margins.k)
    closest[block[best]] = other[best]
    return closest
