"""Merging blocks by description length, from the listed block pairs alone."""

from collections.abc import Iterator

import numpy as np
from scipy.special import betaln

from chipdask.assign.sparse import pair_kernels
from chipdask.assign.sparse.description import FEW_BLOCKS, Description
from chipdask.assign.sparse.hubs import own_hubs
from chipdask.assign.sparse.moves import strongest, without_gaps

NEIGHBOURS = 3
"""Among many blocks, each is tried with this many of its closest, and with theirs."""
PACE = 8
"""A round makes at most one costly merge for so many blocks, so the cheapest do come first."""


def merge_blocks(found: Description, least: int, most: int) -> np.ndarray:
    """Each block's new number, after the merges that shorten the description, down to `least`
    blocks, and any more that it takes to leave `most`."""
    target = np.arange(found.margins.k, dtype=np.int32)
    for _, _, renumbered in merge_rounds(found, least, most):
        target = renumbered[target]
    return target


def merge_rounds(
    found: Description, least: int, most: int
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Round by round: the blocks that are kept, those that they absorb, and all new numbers.

    Sides are never merged. In a description that is not priced, naming the nodes counts against a
    merge and not for it, so that small blocks go first where the pairs have nothing to say.
    """
    while (k := found.margins.k) > max(least, 1 + found.margins.two_sided):
        left, right = _candidates(found)
        sizes = found.margins.sizes
        naming = -betaln(sizes[left] + 1, sizes[right] + 1) - np.log1p(sizes[left] + sizes[right])
        naming += np.log(sizes.sum())
        # Rounded, so that of equal merges the first wins on any machine.
        losses = np.round(_losses(found, left, right) + (-naming if found.priced else naming), 6)
        if found.priced:
            losses = np.where(own_hubs(found, left, right), np.minimum(losses, -1), losses)
        chosen = _disjoint(left, right, losses, k)
        n_paying = int((losses[chosen] < 0).sum()) if found.priced else 0
        chosen = chosen[: min(n_paying or max(min(k - most, max(k // PACE, 1)), 0), k - least)]
        if not len(chosen):
            return
        target = np.arange(k)
        target[right[chosen]] = left[chosen]
        target = without_gaps(target)
        yield left[chosen], right[chosen], target
        found = found.merged(target)


def _candidates(found: Description) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of blocks of one side, the lower first. Every block that can merge is in one."""
    margins, k = found.margins, found.margins.k
    if k <= FEW_BLOCKS:
        left, right = np.triu_indices(k, 1)
    else:
        block, other, place, _ = found.both_ways()
        closeness = found.excess[place, 0] / np.sqrt(margins.degree[other] + 1) * (block != other)
        kept = strongest(block, closeness, NEIGHBOURS)
        kept = kept[closeness[kept] > 0]
        block, other = block[kept], other[kept]
        near = np.tile(np.arange(k)[:, None], NEIGHBOURS)
        near[block, np.arange(len(block)) - np.searchsorted(block, block)] = other
        # Blocks with the same closest block are tried in turn, and so are blocks of like size.
        chains = [np.lexsort((margins.degree, by)) for by in (near[:, 0], margins.sides)]
        around = np.hstack([near, near[near].reshape(k, -1)])
        left = np.concatenate([np.arange(k).repeat(around.shape[1]), *(c[1:] for c in chains)])
        right = np.concatenate([around.ravel(), *(chain[:-1] for chain in chains)])
        left, right = np.divmod(np.unique(np.minimum(left, right) * k + np.maximum(left, right)), k)
    allowed = (left != right) & (margins.sides[left] == margins.sides[right])
    return left[allowed], right[allowed]


def _losses(found: Description, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    margins, blocks = found.margins, np.arange(found.margins.k)
    block, other, place, sign = found.both_ways()
    excess = found.excess[place]
    excess[:, 1] *= sign
    starts = np.searchsorted(block, np.arange(margins.k + 1))
    inside = found.rate * margins.exposure(blocks, blocks) - margins.two_sided
    listed = (starts, other, excess, found.savings.sum(axis=1)[place])
    background = (margins.degree, inside, found.rate * margins.unit)
    return pair_kernels.merge_losses(left, right, *listed, *background, *found.prices)


def _disjoint(left: np.ndarray, right: np.ndarray, losses: np.ndarray, k: int) -> np.ndarray:
    """Merges by rising loss, of which no two share a block, and each is some block's best."""
    ends = np.concatenate([left, right])
    best = np.unique(strongest(ends, -np.tile(losses, 2), 1) % len(left))
    taken, chosen = np.zeros(k, bool), []
    for merge in best[np.argsort(losses[best], kind="stable")]:
        if not (taken[left[merge]] or taken[right[merge]]):
            taken[left[merge]] = taken[right[merge]] = True
            chosen.append(merge)
    return np.array(chosen)
