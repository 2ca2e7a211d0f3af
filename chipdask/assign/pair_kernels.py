"""Compiled loops over block pairs: their sums, what each saves, and what a merge would lose."""

import numpy as np

from chipdask.engine.compiled import kernel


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
    for place in range(len(rows)):
        row, a = rows[place], np.int64(own[place])
        for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
            b, value = labels[column[entry]], kind[entry]
            met[n_met] = b
            n_met += running[b, 0] == 0
            for f in range(3):
                running[b, f] += values[value, f]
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
    excess: float, direction: float, length: float, expected: float, price: float, per_log: float
) -> tuple[float, float, float]:
    """The nats saved by a block pair's own rate and each of its own marks, if they are worth it."""
    weight = max(expected + excess, 0.0)
    price += per_log * np.log1p(max(weight, expected))
    deviance = weight * np.log(max(weight, 1e-12) / max(expected, 1e-12)) - weight + expected
    half = 0.5 / (weight + 1)
    return (
        max(deviance - price, 0.0),
        max(half * direction**2 - price, 0.0),
        max(half * length**2 - price, 0.0),
    )


@kernel
def savings(
    excess: np.ndarray, expected: np.ndarray, price: np.ndarray, per_log: float
) -> np.ndarray:
    """(block pairs, 3). A parameter costs `price`, and `per_log` times the log of its weight."""
    saved = np.empty((len(expected), 3))
    for i in range(len(expected)):
        parts = _parts(excess[i, 0], excess[i, 1], excess[i, 2], expected[i], price[i], per_log)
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
    per_log: float,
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
                x, y, z = _parts(weight, direction, length, expected, price, per_log)
                loss -= x + y + z
        if inside[a] >= 0:
            expected = inside[a] + inside[b] + rate * degree[a] * degree[b]
            x, y, z = _parts(own_weight, 0.0, own_length, expected, 0.0, per_log)
            loss -= x + y + z
        losses[merge] = loss
    return losses
