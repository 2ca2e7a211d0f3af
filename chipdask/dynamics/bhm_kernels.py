"""One sweep of the block Hawkes model's local search."""

import numpy as np

from chipdask.engine.compiled import kernel

REFITS = 3


@kernel
def _block_pair_values(
    events: tuple[np.ndarray, np.ndarray, np.ndarray],
    labels: np.ndarray,
    wanted: np.ndarray,
    model: tuple[np.ndarray, np.ndarray, float, bool],
) -> np.ndarray:
    """The log-likelihood of each wanted block pair, after a few EM steps for mu and m at its
    beta."""
    (sender, receiver, time), (start_m, beta, duration, undirected) = events, model
    k = round(np.sqrt(len(beta)))
    block_pair, excitation, found = np.empty(len(time), np.int64), np.empty(len(time)), 0
    n, level, last = np.zeros(k * k), np.zeros(k * k), np.zeros(k * k)
    for event in range(len(time)):
        a, b = labels[sender[event]], labels[receiver[event]]
        c = b * k + a if undirected and b < a else a * k + b
        if wanted[c]:
            level[c] *= np.exp(-beta[c] * (time[event] - last[c]))
            block_pair[found], excitation[found] = c, beta[c] * level[c]
            found, last[c] = found + 1, time[event]
            level[c] += 1
            n[c] += 1
    spent = np.maximum(n - level * np.exp(-beta * (duration - last)), 1e-12)
    m = start_m.copy()
    mu = (n - m * spent) / duration
    for _ in range(REFITS):
        children = np.zeros(k * k)
        for event in range(found):
            c = block_pair[event]
            children[c] += m[c] * excitation[event] / (mu[c] + m[c] * excitation[event])
        m, mu = np.minimum(children / spent, 1.0), (n - children) / duration
    values = -mu * duration - m * spent
    for event in range(found):
        values[block_pair[event]] += np.log(
            mu[block_pair[event]] + m[block_pair[event]] * excitation[event]
        )
    sizes = np.bincount(labels)
    for c in np.flatnonzero(n):
        a, b = divmod(c, k)
        pairs = sizes[a] * sizes[b] if a != b else sizes[a] * (sizes[a] - 1) / (1 + undirected)
        values[c] -= n[c] * np.log(pairs)
    return values


@kernel
def sweep(
    events: tuple[np.ndarray, np.ndarray, np.ndarray],
    start: np.ndarray,
    model: tuple[np.ndarray, np.ndarray, float, bool],
) -> np.ndarray:
    """Move each node in turn to the block that raises the likelihood most, emptying none.

    `events` are senders, receivers and rising times from 0; `model` is each block pair's m and
    beta, the window's length, and whether the log is undirected.
    """
    labels, k = start.copy(), start.max() + 1
    block_pairs = np.arange(k * k)
    values = _block_pair_values(events, labels, block_pairs >= 0, model)
    for node in range(len(labels)):
        home = labels[node]
        if (labels == home).sum() == 1:
            continue
        best, best_gain, best_values = home, 1e-6, values
        for block in range(k):
            if block != home:
                labels[node] = block
                wanted = (block_pairs // k == home) | (block_pairs % k == home)
                wanted |= (block_pairs // k == block) | (block_pairs % k == block)
                trial = np.where(wanted, _block_pair_values(events, labels, wanted, model), values)
                if (trial - values).sum() > best_gain:
                    best, best_gain, best_values = block, (trial - values).sum(), trial
        labels[node], values = best, best_values
    return labels
