"""The reciprocal model's log-likelihood and derivatives, over a fixed bank of decays.

An event's intensity is linear in its *features*: 1, then for each decay the excitation by the
pair's own earlier events, then for each that by the other direction's.
"""

import numpy as np

from chipdask.dynamics.hawkes_kernels import sum_of_logs
from chipdask.dynamics.stream_kernels import NEW_PAIR
from chipdask.engine.compiled import vector_kernel
from chipdask.intensity.trace_kernels import fade_all

PIECE = 128


@vector_kernel
def _add_moments(
    columns: np.ndarray, many: np.ndarray, n: int, first: np.ndarray, second: np.ndarray
) -> None:
    """Add the sum of the first n columns, and the lower triangle of their outer products."""
    for d in range(len(columns)):
        subtotal = 0.0
        for i in range(n):
            subtotal += many[i] * columns[d, i]
        first[d] += subtotal
        for e in range(d + 1):
            subtotal = 0.0
            for i in range(n):
                subtotal += many[i] * columns[d, i] * columns[e, i]
            second[d, e] += subtotal


@vector_kernel
def bank_sums(
    time: np.ndarray,
    mark: np.ndarray,
    count: np.ndarray,
    reverse: np.ndarray,
    spans: np.ndarray,
    decays: np.ndarray,
    weights: np.ndarray,
    end: float,
    out: np.ndarray,
) -> None:
    """For each row's span of events and its (mu, own weights, reply weights), add up sums.

    `out` is (rows, 2, features + 1, features). The first half is for the events' features over
    their intensity, and the second for each pair's score without the term in exposure: the lower
    triangle of the outer products, then a row of plain sums. [0, 0, 1] sums the log-intensities.
    """
    n_decays, size = len(decays), weights.shape[1]
    ages, rates = np.empty(PIECE), np.empty(PIECE)
    many, ones, counted = np.empty(PIECE), np.ones(PIECE + 8), len(count) > 0
    bank, kinds = decays.reshape(1, -1), np.zeros(PIECE, np.uint32)
    faded, late = np.empty((n_decays, PIECE)), np.empty((n_decays, PIECE))
    # An odd length keeps the rows from competing for one cache set.
    ratios, scores = np.empty((size, PIECE + 8)), np.empty((size, PIECE + 8))
    features, score = np.ones(size), np.empty(size)
    for row in range(len(spans)):
        weight, sums = weights[row], out[row]
        score[:] = 0.0
        own, back = 0.0, 0.0
        for first in range(spans[row, 0], spans[row, 1], PIECE):
            n = min(PIECE, spans[row, 1] - first)
            now, before = time[first:], time[first - 1 :]
            marks, reversed_ = mark[first:], reverse[first:]
            for i in range(n):
                ages[i] = end - now[i]
            fade_all(ages, kinds, n, bank, late)
            for i in range(n):
                ages[i] = now[i] - before[i] if marks[i] >= 0 else np.inf
            fade_all(ages, kinds, n, bank, faded)
            n_events, n_pairs = 0, 0
            for i in range(n):
                if marks[i] == NEW_PAIR:
                    for d in range(size):
                        scores[d, n_pairs], score[d] = score[d], 0.0
                    n_pairs += 1
                if ages[i] > 0:  # Tied events wait, so that they do not excite each other.
                    for q in range(n_decays):
                        features[1 + q] = faded[q, i] * (features[1 + q] + own * decays[q])
                        d = 1 + n_decays + q
                        features[d] = faded[q, i] * (features[d] + back * decays[q])
                    own, back = 0.0, 0.0
                events = count[first + i] if counted else 1.0
                side = np.uint64(1 + n_decays * reversed_[i])
                for q in range(n_decays):
                    score[side + np.uint64(q)] -= events * (1 - late[q, i])
                if reversed_[i]:
                    back += events
                    continue
                own += events
                rate = 0.0
                for d in range(size):
                    rate += weight[d] * features[d]
                rates[n_events], many[n_events], inverse = rate, events, 1 / rate
                for d in range(size):
                    ratios[d, n_events] = features[d] * inverse
                    score[d] += events * features[d] * inverse
                n_events += 1
            if first + n == spans[row, 1]:
                for d in range(size):
                    scores[d, n_pairs] = score[d]
                n_pairs += 1
            sums[0, 0, 1] += sum_of_logs(rates, n_events, many, counted)
            _add_moments(ratios, many, n_events, sums[0, size], sums[0])
            _add_moments(scores, ones, n_pairs, sums[1, size], sums[1])
