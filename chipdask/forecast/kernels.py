"""Compiled loops over a shard's runs. Run r ^ 1 is the other direction of run r."""

import heapq

import numpy as np

from chipdask.engine.compiled import kernel, vector_kernel


@vector_kernel
def add_children(
    own: np.ndarray,
    back: np.ndarray,
    row: np.ndarray,
    factor: np.ndarray,
    weights: np.ndarray,
    kind: np.ndarray,
    of_child: np.ndarray,
    added: np.ndarray,
) -> None:
    """Add what the pending children of each run's two traces come to, in both directions."""
    for run in range(len(own)):
        weight = weights[row[run] if len(weights) > 1 else 0]
        this, other = of_child[kind[row[run]], 0], of_child[kind[row[run ^ 1]], 1]
        for q in range(weights.shape[2]):
            pending = factor[run] * (weight[0, q] * own[run, q] + weight[1, q] * back[run, q])
            if pending > 0:
                for statistic in range(4):
                    added[run, statistic] += pending * this[q, statistic]
                    added[run ^ 1, statistic] += pending * other[q, statistic]


@vector_kernel
def add_returns(
    own: np.ndarray,
    back: np.ndarray,
    sender: np.ndarray,
    row: np.ndarray,
    per_trace: np.ndarray,
    kind: np.ndarray,
    of_start: np.ndarray,
    added: np.ndarray,
) -> None:
    """Likewise for the conversations that senders start with partners whom they know."""
    for run in range(len(own)):
        starts, node = 0.0, sender[run]
        for q in range(per_trace.shape[2]):
            starts += per_trace[node, 0, q] * own[run, q] + per_trace[node, 1, q] * back[run, q]
        for statistic in range(4):
            added[run, statistic] += starts * of_start[kind[row[run]], 0, statistic]
            added[run ^ 1, statistic] += starts * of_start[kind[row[run ^ 1]], 1, statistic]


@vector_kernel
def add_products(
    sender: np.ndarray,
    receiver: np.ndarray,
    scale: np.ndarray,
    sending: np.ndarray,
    receiving: np.ndarray,
    out: np.ndarray,
) -> None:
    for pair in range(len(out)):
        value, i, j = 0.0, sender[pair], receiver[pair]
        for rank in range(sending.shape[1]):
            value += np.float64(sending[i, rank]) * receiving[j, rank]
        out[pair] += scale[pair] * value


@kernel
def best_first(
    values: np.ndarray, spans: np.ndarray, sending: np.ndarray, receiving: np.ndarray, n: int
) -> np.ndarray:
    """(at most n, 2): the places (i, j) of the largest `values[s] * sending[i] * receiving[j]`.

    Each row s of `spans` has a range of i and a range of j, within which both arrays fall.
    """
    heap = [
        (-values[s] * sending[spans[s, 0]] * receiving[spans[s, 2]], spans[s, 0], spans[s, 2], s)
        for s in range(len(values))
    ]
    heapq.heapify(heap)
    found, count = np.empty((n, 2), np.int32), 0
    while heap and count < n:
        _, i, j, s = heapq.heappop(heap)
        found[count, 0], found[count, 1] = i, j
        count += 1
        if j + 1 < spans[s, 3]:
            heapq.heappush(heap, (-values[s] * sending[i] * receiving[j + 1], i, j + 1, s))
        if j == spans[s, 2] and i + 1 < spans[s, 1]:
            heapq.heappush(heap, (-values[s] * sending[i + 1] * receiving[j], i + 1, j, s))
    return found[:count]
