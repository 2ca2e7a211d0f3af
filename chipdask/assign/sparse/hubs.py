"""Telling a block's own hubs from a group of their own.

A hub runs out of partners in a small block and so seems to prefer outsiders, which the model can
only describe by setting it apart. Such nodes are far busier than the block, and favour the same
blocks as it does, no more strongly.
"""

import numpy as np
from scipy import sparse

from chipdask.assign.sparse.description import Description

BUSIER = 2.0
"""Hubs have at least this many times the block's mean degree."""
CLOSE = 4.0
"""Only a block with a tie this many times the background's rate leaves hubs short of partners."""
SAME_TASTE = 0.9
"""The least cosine between their profiles of ties."""
WEAKEST, STRONGEST = 1 / 8, 1.5
"""The range of their ties' strength, over that of the block's."""


def own_hubs(found: Description, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """For each pair of blocks, whether one of them holds the other's hubs."""
    margins, k = found.margins, found.margins.k
    activity = margins.degree / margins.sizes
    hubs = np.where(activity[left] > activity[right], left, right)
    home = left + right - hubs
    busy = activity[hubs] > BUSIER * activity[home]
    if not busy.any():
        return busy
    block, other, place, sign = found.both_ways()
    tie = np.maximum(found.over_chance[place], 0) * (1 + (block == other))
    tie /= margins.degree[block] * np.sqrt(margins.degree[other])
    flow = sign * np.sign(found.excess[place, 1]) * (found.savings[place, 1] > 0)
    strength = np.sqrt(np.bincount(block, tie**2, k)) + 1e-30
    hubs, home = hubs[busy], home[busy]
    density = 1 + (found.excess[:, 0] / np.maximum(found.expected, 1e-12))[place]
    ties, flows, densities = (
        sparse.csr_array((values, (block, other)), (k, k)) for values in (tie, tie * flow, density)
    )
    same, same_way = (
        (profile[hubs] * profile[home]).sum(axis=1) / (strength[hubs] * strength[home])
        for profile in (ties, flows)
    )
    # Those who write to a block and those whom it writes to are not of one group.
    alike = (same > SAME_TASTE) & (same_way > -same / 2)
    # In a block that keeps to itself, each of the two may favour the other above all.
    inward = np.hypot(ties[hubs, home], ties[hubs, hubs]) > SAME_TASTE * strength[hubs]
    between = densities[hubs, home]
    nested = (densities[hubs, hubs] < BUSIER * between) & (between < BUSIER * densities[home, home])
    ratio = strength[hubs] / strength[home]
    close = np.zeros(k)
    np.maximum.at(close, block, density * (found.savings[place, 0] > 0))
    crowded = (close[home] > CLOSE) & (ratio > WEAKEST) & (ratio < STRONGEST)
    busy[busy] = crowded & (alike | (inward & nested))
    return busy
