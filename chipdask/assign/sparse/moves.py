"""Moving nodes to the blocks that describe them best, at a cost that goes by their partners."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from chipdask.assign.sparse import move_kernels
from chipdask.assign.sparse.description import FEW_BLOCKS, Description
from chipdask.assign.sparse.tally import Candidate, narrow
from chipdask.assign.weighting import Weighting
from chipdask.engine import call, share
from chipdask.matrix import CountMatrix, Tile

MOST_AFFINITIES = FEW_BLOCKS
"""A partner points to at most this many blocks, which bounds the work for a node."""
ALWAYS_TRIED = 4
"""Among many blocks, so many of the largest are tried even if no partner points to them."""
MOVING = 0.85
"""The chance that a node which would gain does move. If all did, partners could swap for ever."""
FINAL_PRIOR = 0.5
"""In the last moves a block's size counts only to this power. A wrong guess in a large block sets a
node beside many strangers, so doubtful nodes should not all go there. As many are then right."""
SETTLED = 1e-3
"""Stop when no more than this share of the nodes would move."""


@dataclass(frozen=True)
class Affinities:
    """A description as the log-likelihood of one node's pairs in each block, up to a constant."""

    bounds: np.ndarray
    """(k + 1,): a partner in block b has a say on the blocks `block[bounds[b]:bounds[b + 1]]`."""
    block: np.ndarray
    slopes: np.ndarray
    """Per item of `block`: on the three sums over those partners, and on the squared degree."""
    terms: np.ndarray
    """(k + 2, 3): a constant, a slope on the degree, and the block's share of its side. The last
    two rows stand for the blocks of each side that were not tried."""
    sides: np.ndarray
    always: np.ndarray
    """The blocks that are tried for every node."""
    activity: np.ndarray
    """What stands for a node's degree on each side. Empty if the model is degree-corrected."""

    @classmethod
    def of(
        cls, found: Description, corrected: bool, shape: float = 0.0, prior: float = 1.0
    ) -> "Affinities":
        """With a `shape`, even a `corrected` model learns from a node's degree, as a negative
        binomial by block. `prior` is the power to which a block's size counts."""
        margins, k = found.margins, found.margins.k
        partner, block, place, sign = found.both_ways()
        saved = found.savings.sum(axis=1)[place]
        kept = strongest(partner, saved, MOST_AFFINITIES)
        kept = kept[saved[kept] > 0]
        partner, block, place, sign = partner[kept], block[kept], place[kept], sign[kept]

        excess, expected, used = (
            found.excess[place],
            found.expected[place],
            found.savings[place] > 0,
        )
        weight = np.maximum(expected + excess[:, 0], 0)
        ratio = np.where(used[:, 0], np.maximum(weight, 0.5) / np.maximum(expected, 1e-12), 1)
        direction, length = (used[:, 1:] * excess[:, 1:] / (weight[:, None] + 1)).T
        by_weight = np.log(ratio) - (direction**2 + length**2) / 2 - length * found.length
        more = (ratio - 1) * found.rate * margins.unit
        slopes = np.column_stack([by_weight, -sign * direction, length, more])

        shares = margins.sizes / np.bincount(margins.sides, margins.sizes)[margins.sides]
        constant, slope = np.zeros(k), -np.bincount(block, more * margins.degree[partner], k)
        if corrected and shape:
            mean = margins.degree / margins.sizes
            constant -= shape * np.log1p(mean / shape)
            slope = slope + np.log(mean) - np.log1p(mean / shape)
        terms = np.zeros((k + 2, 3))
        terms[:k] = np.column_stack([constant + prior * np.log(shares), slope, shares])
        terms[k:, :2] = np.column_stack(
            [np.bincount(margins.sides, shares * term, 2) for term in (constant, slope)]
        )
        always = strongest(margins.sides, margins.sizes, k if k <= FEW_BLOCKS else ALWAYS_TRIED)
        bounds = np.searchsorted(partner, np.arange(k + 1)).astype(np.uint32)
        block, always = block.astype(np.uint32), always.astype(np.uint32)
        means = np.bincount(margins.sides, margins.degree) / np.bincount(
            margins.sides, margins.sizes
        )
        return cls(
            bounds, block, slopes, terms, margins.sides, always, means[: 2 * (not corrected)]
        )


def strongest(group: np.ndarray, strength: np.ndarray, most: int) -> np.ndarray:
    """The places of each group's `most` strongest items, by group and then by falling strength."""
    order = np.lexsort((-strength, group))
    return order[np.arange(len(order)) - np.searchsorted(group[order], group[order]) < most]


def move_nodes(
    matrix: CountMatrix,
    weighting: Weighting,
    blocks: Candidate,
    rng: np.random.Generator,
    sweeps: int,
    final: bool,
    heat: float,
) -> np.ndarray:
    """Move all nodes at once, `sweeps` times, under one description. Blocks may be left empty.

    In the `final` sweeps none is, and degrees count in any case. Any earlier, spare blocks would
    live on as classes of degree. With `heat`, blocks are drawn by chance and not picked.
    """
    labels = blocks.labels
    how = (weighting.shape(labels), FINAL_PRIOR) if final else ()
    affinities = Affinities.of(blocks.description, weighting.corrected, *how)
    for _ in range(sweeps):
        best = _ask(matrix, weighting, labels, affinities, heat, int(rng.integers(2**62)), False)
        moving = (best != labels) & (rng.random(len(labels), np.float32) < MOVING)
        if final:
            moving &= (np.bincount(labels, ~moving) > 0)[labels]
        labels = np.where(moving, best, labels).astype(np.int32)
        if moving.mean() <= SETTLED:
            break
    return labels


def posteriors(
    matrix: CountMatrix, weighting: Weighting, labels: np.ndarray, found: Description
) -> np.ndarray:
    """The chance of each node's block, given all other nodes' blocks."""
    affinities = Affinities.of(found, weighting.corrected, weighting.shape(labels))
    return _ask(matrix, weighting, labels, affinities, 0.0, 0, True)


def without_gaps(labels: np.ndarray) -> np.ndarray:
    """The same blocks in the same order, numbered from 0."""
    return (np.cumsum(np.bincount(labels) > 0, dtype=np.int32) - 1)[labels]


def _ask(
    matrix: CountMatrix, weighting: Weighting, labels: np.ndarray, model: Affinities, *how: Any
) -> np.ndarray:
    given = share(narrow(labels)), share(weighting.values), share(model), *how
    return np.concatenate(matrix.engine.fetch_all([call(_choose, t, *given) for t in matrix.tiles]))


def _choose(
    tile: Tile,
    labels: np.ndarray,
    values: np.ndarray,
    model: Affinities,
    heat: float,
    salt: int,
    chances: bool,
) -> np.ndarray:
    posterior = np.empty(tile.n_rows * chances, np.float32)
    given = (tile.first, labels, values, *vars(model).values(), heat, salt, posterior)
    best = move_kernels.choose_blocks(*tile.arrays, *given)
    return posterior if chances else best
