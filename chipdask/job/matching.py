"""Carry block numbers over from one run to the next, and list the nodes that moved."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import linear_sum_assignment

from chipdask.model.known_blocks import rows_of


@dataclass(frozen=True)
class Match:
    """How today's blocks descend from the previous run's."""

    order: np.ndarray
    """(k,): for `renumber`, today's block that gets each number."""
    moved: pd.DataFrame
    """The nodes of both runs whose number changed: node, previous_block, block, and `renumbered`,
    which is true if the node stayed with its block and the block got another number."""
    n_kept: int
    n_joined: int
    n_left: int


def match_blocks(blocks: pd.Series, n_blocks: int, previous: pd.Series) -> Match:
    """Number `blocks` (node -> block) so that the most nodes stay with their previous block.

    Numbers stay dense. So a new block takes the lowest free number, and when there are fewer
    blocks than before, one whose number is now too high takes that of a block that is gone.
    """
    place = rows_of(previous.index, blocks.index)
    common = place >= 0
    new, old = blocks.to_numpy()[common], previous.to_numpy()[place[common]]

    overlap = np.zeros((n_blocks, old.max(initial=0) + 1), np.int64)
    np.add.at(overlap, (new, old), 1)
    heirs, ancestors = linear_sum_assignment(overlap, maximize=True)
    related = overlap[heirs, ancestors] > 0
    ancestor = np.full(n_blocks, -1)
    ancestor[heirs[related]] = ancestors[related]

    numbers = np.where(ancestor < n_blocks, ancestor, -1)
    numbers[numbers < 0] = np.setdiff1d(np.arange(n_blocks), numbers)
    changed = numbers[new] != old
    moved = pd.DataFrame(
        {
            "node": blocks.index[common][changed],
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
