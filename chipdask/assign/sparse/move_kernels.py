"""The compiled loop that weighs, for each node, the blocks that its partners point to."""

import numpy as np

from chipdask.assign.sparse.pair_kernels import CHUNK, add_row
from chipdask.engine.compiled import kernel, pair_hash

NEGLIGIBLE = 16.0
"""A block whose score is this far below the best has no posterior worth an `exp`."""


@kernel
def choose_blocks(
    starts: np.ndarray,
    column: np.ndarray,
    kind: np.ndarray,
    first: int,
    labels: np.ndarray,
    values: np.ndarray,
    bounds: np.ndarray,
    block: np.ndarray,
    slopes: np.ndarray,
    terms: np.ndarray,
    sides: np.ndarray,
    always: np.ndarray,
    activity: np.ndarray,
    heat: float,
    salt: int,
    chances: np.ndarray,
) -> np.ndarray:
    """Each row's likeliest block while all other nodes stay put. `chances`, unless it is empty,
    gets the posterior of each row's present block. With some `heat`, the block is drawn from the
    posterior at that temperature, by the node and the `salt`. See `Affinities` for the rest."""
    k = len(sides)
    best = np.empty(len(starts) - 1, labels.dtype)
    sums, met = np.zeros((k, 3)), np.empty(k + 1, np.uint32)
    score, seen, tried = np.zeros(k), np.full(k, -1), np.empty(k + 1, np.uint32)
    others = np.empty((2, CHUNK + 1), np.uint32)
    for row in range(len(best)):
        now, degree = labels[first + row], 0.0
        n_met = add_row(starts, column, kind, row, labels, values, now, sums, met, 0, others)
        seen[now], tried[0], n_tried = row, now, 1
        for a in always:
            tried[n_tried] = a
            n_tried += seen[a] != row
            seen[a] = row
        for i in range(n_met):
            b = met[i]
            x, y, z = sums[b, 0], sums[b, 1], sums[b, 2]
            sums[b, 0] = sums[b, 1] = sums[b, 2] = 0.0
            degree += x
            for pair in range(bounds[b], bounds[b + 1]):
                a = block[pair]
                tried[n_tried] = a
                n_tried += seen[a] != row
                seen[a] = row
                score[a] += x * slopes[pair, 0] + y * slopes[pair, 1] + z * slopes[pair, 2]
        if len(activity):
            degree = activity[sides[now]]
        for pair in range(bounds[now], bounds[now + 1]):
            if seen[block[pair]] == row:  # The node is not among its own possible partners.
                score[block[pair]] += degree * degree * slopes[pair, 3]
        choice, top = now, -np.inf
        for i in range(n_tried):
            a = tried[i]
            score[a] += terms[a, 0] + degree * terms[a, 1]
            if heat and score[a] > top - NEGLIGIBLE:  # The best with Gumbel noise is a fair draw.
                lot = (pair_hash(first + row + salt, a) >> np.uint64(11)) * 2.0**-53
                score[a] -= heat * np.log(-np.log(lot))
            if score[a] > top + 1e-9 and sides[a] == sides[now]:
                choice, top = a, float(score[a])
        best[row] = choice
        if len(chances):
            mass, untried = 0.0, 1.0
            for i in range(n_tried):
                a = tried[i]
                if sides[a] == sides[now]:
                    untried -= float(terms[a, 2])
                    if score[a] > top - NEGLIGIBLE:
                        mass += float(np.exp(score[a] - top))
            if untried > 1e-9:
                rest = k + sides[now]
                odds = float(terms[rest, 0] + degree * terms[rest, 1]) - top
                mass += untried * np.exp(min(odds, 50.0))
            chances[row] = np.exp(score[now] - top) / mass
        for i in range(n_tried):
            score[tried[i]] = 0.0
    return best
