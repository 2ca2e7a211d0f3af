"""One sweep of the block Hawkes model's local search."""

import numpy as np

from chipdask.dynamics.stream_kernels import cells_of
from chipdask.engine.compiled import kernel

REFITS = 3


@kernel
def _cell_values(
    events: tuple[np.ndarray, np.ndarray, np.ndarray],
    labels: np.ndarray,
    wanted: np.ndarray,
    model: tuple[np.ndarray, np.ndarray, float, bool],
) -> np.ndarray:
    """The log-likelihood of each wanted cell, after a few EM steps for mu and m at its beta."""
    (sender, receiver, time), (start_m, beta, duration, undirected) = events, model
    k = round(np.sqrt(len(beta)))
    cell, excitation, found = np.empty(len(time), np.int64), np.empty(len(time)), 0
    n, level, last = np.zeros(k * k), np.zeros(k * k), np.zeros(k * k)
    for event in range(len(time)):
        c = cells_of(labels[sender[event]], labels[receiver[event]], k, undirected)[0]
        if wanted[c]:
            level[c] *= np.exp(-beta[c] * (time[event] - last[c]))
            cell[found], excitation[found] = c, beta[c] * level[c]
            found, last[c] = found + 1, time[event]
            level[c] += 1
            n[c] += 1
    spent = np.maximum(n - level * np.exp(-beta * (duration - last)), 1e-12)
    m = start_m.copy()
    mu = (n - m * spent) / duration
    for _ in range(REFITS):
        children = np.zeros(k * k)
        for event in range(found):
            c = cell[event]
            children[c] += m[c] * excitation[event] / (mu[c] + m[c] * excitation[event])
        m, mu = np.minimum(children / spent, 1.0), (n - children) / duration
    values = -mu * duration - m * spent
    for event in range(found):
        values[cell[event]] += np.log(mu[cell[event]] + m[cell[event]] * excitation[event])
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

    `events` are senders, receivers and rising times from 0; `model` is each cell's m and beta, the
    window's length, and whether the log is undirected.
    """
    labels, k = start.copy(), start.max() + 1
    cells = np.arange(k * k)
    values = _cell_values(events, labels, cells >= 0, model)
    for node in range(len(labels)):
        home = labels[node]
        if (labels == home).sum() == 1:
            continue
        best, best_gain, best_values = home, 1e-6, values
        for block in range(k):
            if block != home:
                labels[node] = block
                wanted = (cells // k == home) | (cells % k == home)
                wanted |= (cells // k == block) | (cells % k == block)
                trial = np.where(wanted, _cell_values(events, labels, wanted, model), values)
                if (trial - values).sum() > best_gain:
                    best, best_gain, best_values = block, (trial - values).sum(), trial
        labels[node], values = best, best_values
    return labels
