"""The compiled loops that find each node's likeliest block, and cut blocks in two."""

import numpy as np

from chipdask.engine.compiled import fused_kernel
from chipdask.engine.dealing import label_at
from chipdask.engine.lanes import add_four

NEGLIGIBLE = 16.0
"""A block whose score is this far below the best has no posterior worth an `exp`."""


@fused_kernel
def best_blocks(
    starts: np.ndarray,
    column: np.ndarray,
    kind: np.ndarray,
    first: int,
    labels: np.ndarray,
    features: np.ndarray,
    slopes: np.ndarray,
    base: np.ndarray,
    costs: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, float]:
    """For each row, the block a with the best score while all other nodes stay put.

    Also returns each block's expected size under the rows' posteriors, and the sum over rows of
    minus the log posterior of the present block.

    `features` is (kinds, 4): the weights out and in, and the logs of the counts out and in.
    For a node now in block c, the score of a is `base[c, a]`, less `costs[0, c, a]` per weight
    out and `costs[1, c, a]` per weight in, plus `slopes[b, f, a]` times feature f's sum over b.
    """
    k = len(base)
    best = np.empty(len(starts) - 1, np.int32)
    sums = np.zeros((k, 4))
    score, expected_sizes, doubt = np.empty(k), np.zeros(k), 0.0
    for row in range(len(best)):
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            add_four(sums, 4 * label_at(labels, column, entry), features, 4 * kind[entry])
        now = int(labels[first + row])
        out, back = 0.0, 0.0
        score[:] = 0.0
        for b in range(k):
            x, y, u, v = sums[b, 0], sums[b, 1], sums[b, 2], sums[b, 3]
            if x + y > 0:
                out, back = out + x, back + y
                sums[b, 0] = sums[b, 1] = sums[b, 2] = sums[b, 3] = 0.0
                for a in range(k):
                    score[a] += x * slopes[b, 0, a] + y * slopes[b, 1, a]
                    score[a] += u * slopes[b, 2, a] + v * slopes[b, 3, a]
        for a in range(k):
            score[a] += base[now, a] - out * costs[0, now, a] - back * costs[1, now, a]
        choice = now
        for a in range(k):
            if score[a] > score[choice] + 1e-9:
                choice = a
        best[row] = choice
        top, mass = score[choice], 0.0
        doubt += top - score[now]
        for a in range(k):
            score[a] = np.exp(score[a] - top) if score[a] > top - NEGLIGIBLE else 0.0
            mass += score[a]
        doubt += np.log(mass)
        for a in range(k):
            expected_sizes[a] += score[a] / mass
    return best, expected_sizes, doubt


@fused_kernel
def product_inside(
    starts: np.ndarray,
    column: np.ndarray,
    kind: np.ndarray,
    first: int,
    labels: np.ndarray,
    weights: np.ndarray,
    vector: np.ndarray,
) -> np.ndarray:
    """The weighted matrix times a vector, with only the entries inside a block."""
    out = np.empty(len(starts) - 1, np.float32)
    for row in range(len(out)):
        block, subtotal = labels[first + row], 0.0
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            other = column[entry]
            subtotal += (labels[other] == block) * weights[kind[entry]] * vector[other]
        out[row] = subtotal
    return out
