"""One pass of expectation-maximisation over a design's rows."""

import numpy as np

from chipdask.engine.compiled import vector_kernel


@vector_kernel
def attribute(
    values: np.ndarray,
    spans: np.ndarray,
    weights: np.ndarray,
    factors: np.ndarray,
    count: np.ndarray,
    say: np.ndarray,
    parts: np.ndarray,
    owed: np.ndarray,
) -> np.ndarray:
    """Each event's rate. `values` and `factors` have one row for it, or one for each direction.

    Term t has the features from `spans[t, 0]` and the shares from `spans[t, 1]` up to `spans[t,
    2]`. `parts` is filled with the events that each row owes to each term, and `owed` with those
    that all rows owe to each weight, where each event has its `say` in the shares.
    """
    n_terms, ways = len(spans), len(parts) // max(len(count), 1)
    rates, opening, choice = np.empty(len(count)), np.empty((2, n_terms)), np.ones((2, n_terms))
    owed[:] = 0
    for event in range(len(count)):
        rate = 1e-300
        for way in range(ways):
            row = ways * event + way
            for term in range(n_terms):
                first, second = 0.0, 0.0
                for column in range(np.uint64(spans[term, 0]), np.uint64(spans[term, 1])):
                    first += values[row, column] * weights[column]
                for column in range(np.uint64(spans[term, 1]), np.uint64(spans[term, 2])):
                    second += values[row, column] * weights[column]
                opening[way, term] = first * factors[row, term]
                choice[way, term] = second if spans[term, 2] > spans[term, 1] else 1.0
                rate += opening[way, term] * choice[way, term]
        rates[event], each = rate, count[event] / rate
        for way in range(ways):
            row = ways * event + way
            for term in range(n_terms):
                parts[row, term] = each * opening[way, term] * choice[way, term]
                first, second = (
                    each * choice[way, term] * factors[row, term],
                    each * opening[way, term],
                )
                for column in range(np.uint64(spans[term, 0]), np.uint64(spans[term, 1])):
                    owed[column] += first * values[row, column]
                for column in range(np.uint64(spans[term, 1]), np.uint64(spans[term, 2])):
                    owed[column] += say[event] * second * values[row, column]
    owed *= weights
    return rates
