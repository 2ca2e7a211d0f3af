"""Carry block numbers over from one run to the next, and list the nodes that moved."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from chipdask.model.known_blocks import rows_of


@dataclass(frozen=True)
class Match:
    """How today's blocks descend from the previous run's."""

    order: np.ndarray
    """(k,): for `renumber`, today's block that gets each number."""
    moved: pd.DataFrame
    """The nodes of both runs whose number changed: [side,] node, previous_block, block, and
    `renumbered`, true if the node stayed with its block and the block got another number."""
    n_kept: int
    n_joined: int
    n_left: int


def match_blocks(
    blocks: pd.Series, n_blocks: int, previous: pd.Series, fixed: bool = False
) -> Match:
    """Number `blocks` (node -> block) so that the most nodes stay with their previous block.

    Numbers stay dense. So a new block takes the lowest free number, and when there are fewer
    blocks than before, one whose number is now too high takes that of a block that is gone.
    Blocks that are `fixed`, as known groups are, keep the numbers that they have.
    """
    place = rows_of(previous.index, blocks.index)
    common = place >= 0
    new, old = blocks.to_numpy()[common], previous.to_numpy()[place[common]]

    ancestor = _ancestors(new, old, n_blocks)
    numbers = np.arange(n_blocks) if fixed else np.where(ancestor < n_blocks, ancestor, -1)
    numbers[numbers < 0] = np.setdiff1d(np.arange(n_blocks), numbers)
    changed = numbers[new] != old
    ids = blocks.index[common][changed]
    moved = pd.DataFrame(
        {
            **({"side": ids.get_level_values(0)} if ids.nlevels > 1 else {}),
            "node": ids.get_level_values(-1),
            "previous_block": old[changed],
            "block": numbers[new][changed].astype(old.dtype),
            "renumbered": (ancestor[new] == old)[changed],
        }
    )
    return Match(
        order=np.argsort(numbers),
        moved=moved,
        n_kept=len(new) - len(moved),
        n_joined=len(blocks) - len(new),
        n_left=len(previous) - len(new),
    )


def _ancestors(new: np.ndarray, old: np.ndarray, k: int) -> np.ndarray:
    """(k,): the old block that each new one is paired with, or -1. Only overlaps are held."""
    n_old = old.max(initial=0) + 1
    overlap = sparse.csr_array((np.ones(len(new)), (new, old)), (k, n_old))
    # The solver pairs every row and takes no zeros: each gets a spare column, and all weigh 1 more.
    overlap.data += 1
    weights = sparse.csr_matrix(sparse.hstack([overlap, sparse.eye_array(k)]))
    ancestors = min_weight_full_bipartite_matching(weights, maximize=True)[1]
    return np.where(ancestors < n_old, ancestors, -1)
