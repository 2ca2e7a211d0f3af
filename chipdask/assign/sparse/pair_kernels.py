"""Compiled loops over block pairs: their sums, what each saves, and what a merge would lose."""

import numpy as np

from chipdask.engine.compiled import kernel, prefetch
from chipdask.engine.dealing import label_at

Rules = tuple[float, float]
"""A parameter's cost for each log of its weight, and the most that a unit of weight saves by being
absent."""
ROWS_AHEAD = 4
"""Rows are taken out of order, so each is asked for this long before its turn."""
CHUNK = 256
"""A row is read so many entries at a time, so that a hub needs no larger buffer."""


@kernel
def add_row(
    starts: np.ndarray,
    column: np.ndarray,
    kind: np.ndarray,
    row: int,
    labels: np.ndarray,
    values: np.ndarray,
    own: int,
    sums: np.ndarray,
    met: np.ndarray,
    n_met: int,
    others: np.ndarray,
) -> int:
    """Add a row's values to the `sums` of its partners' blocks, and list in `met` those that had
    none. Most partners are in the `own` block, so they are summed apart, with no branch to miss."""
    x = y = z = 0.0
    for first in range(starts[row], starts[row + 1], CHUNK):
        n_others = np.uint64(0)
        for entry in range(np.uint64(first), np.uint64(min(first + CHUNK, starts[row + 1]))):
            b, value = label_at(labels, column, entry), kind[entry]
            x, y, z = x + values[value, 0], y + values[value, 1], z + values[value, 2]
            others[0, n_others], others[1, n_others] = b, value
            n_others += np.uint64(b != own)
        for i in range(n_others):
            b, value = others[0, i], others[1, i]
            met[np.uint64(n_met)] = b
            n_met += sums[b, 0] == 0
            u, v, w = values[value, 0], values[value, 1], values[value, 2]
            sums[b, 0], sums[b, 1], sums[b, 2] = sums[b, 0] + u, sums[b, 1] + v, sums[b, 2] + w
            x, y, z = x - u, y - v, z - w
    met[n_met] = own
    n_met += sums[own, 0] == 0 and x > 0
    sums[own, 0], sums[own, 1], sums[own, 2] = sums[own, 0] + x, sums[own, 1] + y, sums[own, 2] + z
    return n_met


@kernel
def tally(
    starts: np.ndarray,
    column: np.ndarray,
    kind: np.ndarray,
    rows: np.ndarray,
    own: np.ndarray,
    labels: np.ndarray,
    values: np.ndarray,
    k: int,
    most: int,
) -> tuple[np.ndarray, np.ndarray]:
    """The keys a * k + b of the block pairs with a <= b that these rows reach, and their sums.

    `rows` are in the order of their blocks, which `own` gives, and reach at most `most` of them.
    """
    keys, sums, found = np.empty(most, np.int64), np.empty((most, 3)), 0
    running, met, n_met = np.zeros((k, 3)), np.empty(k + 1, np.uint32), 0
    others = np.empty((2, CHUNK + 1), np.uint32)
    for place in range(len(rows)):
        row, a = rows[place], np.int64(own[place])
        prefetch(starts, rows[min(place + 2 * ROWS_AHEAD, len(rows) - 1)])
        soon = starts[rows[min(place + ROWS_AHEAD, len(rows) - 1)]]
        prefetch(column, soon)
        prefetch(column, soon + 16)
        prefetch(kind, soon)
        n_met = add_row(starts, column, kind, row, labels, values, a, running, met, n_met, others)
        if place + 1 == len(rows) or own[place + 1] != a:
            for i in range(n_met):
                b = met[i]
                if b >= a:
                    keys[found] = a * k + b
                    for f in range(3):
                        sums[found, f] = running[b, f] * (0.5 if b == a else 1.0)
                    found += 1
                running[b, 0] = running[b, 1] = running[b, 2] = 0.0
            n_met = 0
    return keys[:found].copy(), sums[:found].copy()


@kernel
def _parts(
    excess: float, direction: float, length: float, expected: float, price: float, rules: Rules
) -> tuple[float, float, float]:
    """The nats saved by a block pair's own rate and each of its own marks, if they are worth it."""
    (per_log, silence), weight = rules, max(expected + excess, 0.0)
    price += per_log * np.log1p(max(weight, expected))
    deviance = weight * np.log(max(weight, 1e-12) / max(expected, 1e-12)) - weight + expected
    if excess < 0:
        deviance = min(deviance, silence * expected)
    half = 0.5 / (weight + 1)
    return (
        max(deviance - price, 0.0),
        max(half * direction**2 - price, 0.0),
        max(half * length**2 - price, 0.0),
    )


@kernel
def savings(
    excess: np.ndarray, expected: np.ndarray, price: np.ndarray, rules: Rules
) -> np.ndarray:
    """(block pairs, 3). Each parameter costs at least its `price`."""
    saved = np.empty((len(expected), 3))
    for i in range(len(expected)):
        parts = _parts(excess[i, 0], excess[i, 1], excess[i, 2], expected[i], price[i], rules)
        saved[i, 0], saved[i, 1], saved[i, 2] = parts
    return saved


@kernel
def merge_losses(
    left: np.ndarray,
    right: np.ndarray,
    starts: np.ndarray,
    other: np.ndarray,
    excess: np.ndarray,
    saved: np.ndarray,
    degree: np.ndarray,
    inside: np.ndarray,
    rate: float,
    price: float,
    rules: Rules,
) -> np.ndarray:
    """The savings that would go if each left block were merged with its right one.

    Block a's pairs are `starts[a]` to `starts[a + 1]`, by rising `other`. The background expects
    `rate * degree[a] * degree[b]` of a pair of blocks, and `inside[a]` within one, or nothing
    within one side if that is negative.
    """
    losses = np.empty(len(left))
    for merge in range(len(left)):
        a, b = left[merge], right[merge]
        i, j, loss, own_weight, own_length = starts[a], starts[b], 0.0, 0.0, 0.0
        while i < starts[a + 1] or j < starts[b + 1]:
            of_a = other[i] if i < starts[a + 1] else len(degree)
            of_b = other[j] if j < starts[b + 1] else len(degree)
            c, weight, direction, length = min(of_a, of_b), 0.0, 0.0, 0.0
            if of_a == c:
                weight, direction, length = excess[i, 0], excess[i, 1], excess[i, 2]
                loss += saved[i]
                i += 1
            if of_b == c:
                if c != a:  # That one was met among a's pairs.
                    weight, length = weight + excess[j, 0], length + excess[j, 2]
                    direction += excess[j, 1]
                    loss += saved[j]
                j += 1
            if c in (a, b):
                own_weight, own_length = own_weight + weight, own_length + length
            else:
                expected = rate * (degree[a] + degree[b]) * degree[c]
                x, y, z = _parts(weight, direction, length, expected, price, rules)
                loss -= x + y + z
        if inside[a] >= 0:
            expected = inside[a] + inside[b] + rate * degree[a] * degree[b]
            x, y, z = _parts(own_weight, 0.0, own_length, expected, 0.0, rules)
            loss -= x + y + z
        losses[merge] = loss
    return losses
