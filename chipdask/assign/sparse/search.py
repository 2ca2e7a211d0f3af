"""The search for the blocks with the shortest description: cut, settle, merge, and again."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from chipdask.assign.sparse.cutting import divide_blocks, divide_by_partners, halve_blocks
from chipdask.assign.sparse.merging import merge_blocks
from chipdask.assign.sparse.moves import SETTLED, move_nodes, without_gaps
from chipdask.assign.sparse.tally import Candidate, describe_blocks
from chipdask.assign.weighting import Weighting
from chipdask.matrix import CountMatrix

SMALL_LOG = 100_000
"""Up to this many entries, every block is cut in every round, whatever its spectrum shows."""
BOLD_CUTS = (4, 2, 1, 4, 2)
"""Along so many vectors, each for as long as it pays. Faint groups may pay only all together."""
WARM_SWEEPS, HEAT = 12, 0.6
"""The pieces of a small log first draw their nodes by chance, at this temperature. A group too
faint for a singular vector can gather that way, where picking the best would freeze the cut."""
MOST_ROUNDS = 8
"""A round cuts a block in up to 24, so four reach any k. The rest are for what they missed."""
PIECES = 3
"""A cut makes at most this many pieces for each block that is allowed."""
SAME_BLOCK = 0.9
"""A block that shares this much with one of the round before has been tried already."""
MANY_MERGED = 0.8
"""Merges that leave less than this share of the blocks call for more settling."""


@dataclass(frozen=True)
class Search:
    """The steps of the search on one matrix, which draw on one stream of random numbers."""

    matrix: CountMatrix
    weighting: Weighting
    rng: np.random.Generator

    @property
    def small(self) -> bool:
        return self.matrix.n_entries <= SMALL_LOG

    def suited_to(self, labels: np.ndarray) -> "Search":
        return replace(self, weighting=self.weighting.suited_to(labels))

    def describe(self, labels: np.ndarray) -> Candidate:
        return Candidate(labels, describe_blocks(self.matrix, self.weighting, labels))

    def shorten(self, best: Candidate, most: int) -> Candidate:
        """The best blocks found from these, of which there are at most `most`."""
        bolds = BOLD_CUTS if self.small else (0,)
        cuts: list[Callable[..., np.ndarray]]
        cuts = [partial(divide_blocks, bold=bold, most=PIECES * most) for bold in bolds]
        for cut in (*cuts, divide_by_partners):
            untried = np.ones(best.k, bool)
            for _ in range(MOST_ROUNDS):
                pieces = cut(self.matrix, self.weighting, best, untried, self.rng)
                if pieces.max() < best.k:
                    break
                trial = self._settle(self.describe(pieces), WARM_SWEEPS * self.small, heat=HEAT)
                trial = self.tidy(trial, 1, most)
                if trial.saved <= best.saved + 1:
                    break
                untried, best = _changed(trial.labels, best.labels) | self.small, trial
                if not untried.any():
                    break
        return best

    def tidy(self, blocks: Candidate, least: int, most: int) -> Candidate:
        """Let nodes settle and merge blocks, and again while many are merged."""
        for _ in range(4):
            blocks = self._settle(blocks, 6 if self.small else 1)
            k, blocks = blocks.k, self.merge(blocks, least, most)
            if blocks.k >= (1 if self.small else MANY_MERGED) * k:
                break
        return blocks

    def merge(self, blocks: Candidate, least: int, most: int) -> Candidate:
        target = merge_blocks(blocks.description, least, most)
        return self.describe(target[blocks.labels]) if target.max() + 1 < blocks.k else blocks

    def finish(self, blocks: Candidate) -> Candidate:
        """The last moves, which keep the number of blocks."""
        return self._settle(blocks, 8 if self.small else 3, final=True)

    def at_most(self, blocks: Candidate, k: int) -> Candidate:
        """After the cheapest merges that leave k blocks. They are tallied afresh at each halving,
        since pairs of blocks that stood out too little to be listed may do so together."""
        while blocks.k > k:
            blocks = self.merge(blocks, fewer := max(k, blocks.k // 2), fewer)
        return blocks

    def at_least(self, blocks: Candidate, k: int) -> Candidate:
        """After halving the largest blocks until there are k."""
        while blocks.k < k:
            sizes = blocks.description.margins.sizes
            chosen = np.zeros(blocks.k, bool)
            chosen[np.argsort(-sizes, kind="stable")[: k - blocks.k]] = True
            chosen &= 2 * sizes > sizes.max()
            blocks = self.describe(
                halve_blocks(self.matrix, self.weighting, blocks, chosen, self.rng)
            )
        return blocks

    def _settle(
        self, blocks: Candidate, turns: int, final: bool = False, heat: float = 0.0
    ) -> Candidate:
        """Move nodes and describe the result, in turn. A large log saves on the descriptions."""
        for _ in range(turns if blocks.k > 1 else 0):
            given = (self.matrix, self.weighting, blocks)
            labels = move_nodes(*given, self.rng, 1 if self.small else 2, final, heat)
            moved = (labels != blocks.labels).mean()
            blocks = self.describe(without_gaps(labels)) if moved else blocks
            if moved <= 2 * SETTLED:
                break
        return blocks


def _changed(labels: np.ndarray, before: np.ndarray) -> np.ndarray:
    """Which blocks are not much the same as any before."""
    k = int(before.max()) + 1
    keys, shared = np.unique(labels.astype(np.int64) * k + before, return_counts=True)
    sizes, (block, old) = np.bincount(labels), np.divmod(keys, k)
    same = shared >= SAME_BLOCK * np.maximum(sizes[block], np.bincount(before)[old])
    return np.bincount(block, same, len(sizes)) == 0
