"""How many pairs have each number of events, in the log and under the model.

The model's figures come from simulating pairs over the log's own window, which suits every model
and counts the bursts that the window's end cuts short. Only pairs with an event are simulated:
the chance of none has a closed form.
"""

import numpy as np
import pandas as pd

from chipdask.checks.binned_matrix import Totals
from chipdask.dynamics.rates import Rates
from chipdask.matrix import CountMatrix

SIMULATED_EVENTS = (10_000, 300_000)
"""Between these limits, a simulation has `REPLICATES` times the events of the log."""
REPLICATES = 5
RUNAWAY = 10
"""A simulation that outgrows its plan this many times is stopped, as its rates are explosive."""


def pair_count_table(
    matrix: CountMatrix, rates: Rates, totals: Totals, duration: float, seed: int
) -> pd.DataFrame:
    """Pairs by their number of events: 0 to 4 singly, then in doubling ranges."""
    pairs = matrix.entries / (2 if matrix.undirected else 1)
    rng = np.random.default_rng([seed, 1])
    counts, weight = _simulate(_per_pair(rates, totals, duration), totals, duration, rng)
    most = int(max(matrix.forward.max(), counts.max(initial=0)))
    tops = np.union1d(np.arange(5), 2 ** np.arange((most - 1).bit_length() + 1))
    tops = tops[: np.searchsorted(tops, most) + 1]

    table = {"min_events": np.append(0, tops[:-1] + 1), "max_events": tops}
    observed = np.bincount(np.searchsorted(tops, matrix.forward), pairs, len(tops))
    expected = np.bincount(np.searchsorted(tops, counts), minlength=len(tops)) * weight
    for name, column in (("observed", observed), ("expected", expected)):
        column[0] = max(totals.pairs.sum() - column[1:].sum(), 0)
        table[name] = column
    return pd.DataFrame(table).astype({"observed": np.int64})


def _per_pair(rates: Rates, totals: Totals, duration: float) -> Rates:
    """Rates under which pairs are independent and have the model's counts."""
    if rates.merged:
        # The block Hawkes model deals a block pair's events to its pairs evenly.
        mu = totals.events / np.maximum(totals.pairs, 1) / duration
        nothing = np.zeros((*mu.shape, 0))
        return Rates(mu, nothing, nothing, nothing, rates.undirected)
    # Without decays the moment estimates assume that every burst ends inside the window.
    decays = np.where(np.isnan(rates.decays), np.inf, rates.decays)
    return Rates(rates.mu, decays, rates.own, rates.reply, rates.undirected)


def _simulate(
    rates: Rates, totals: Totals, duration: float, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """The counts of a sample of pairs, and how many of the log's pairs each stands for."""
    a, b = np.triu_indices(rates.n_blocks)
    couples = totals.pairs[a, b] / np.where((a == b) & (not rates.undirected), 2, 1)
    forward = rates.mu[a, b] * duration
    starts = forward if rates.undirected else forward + rates.mu[b, a] * duration
    active = np.cumsum(couples * -np.expm1(-starts))
    if not active[-1] > 0:
        return np.zeros(0, np.int64), 0.0
    mean_events = max(totals.events.sum(), couples @ starts) / active[-1]
    budget = np.clip(REPLICATES * totals.events.sum(), *SIMULATED_EVENTS)
    n = max(1, int(budget / max(mean_events, 3)))
    cell = np.searchsorted(active, (np.arange(n) + 0.5) / n * active[-1])
    a, b, forward, starts = a[cell], b[cell], forward[cell], starts[cell]

    # Times are shares of the window. The first start is drawn given that there is one.
    first = -np.log1p(rng.random(n) * np.expm1(-starts)) / starts
    later = np.repeat(np.arange(n), rng.poisson(starts * np.maximum(1 - first, 0)))
    couple = np.concatenate([np.arange(n), later])
    time = np.concatenate([first, first[later] + rng.random(len(later)) * (1 - first[later])])
    run = 2 * couple + (rng.random(len(couple)) * starts[couple] > forward[couple])

    # Run 2c goes from a to b and run 2c + 1 back. An event's children stay in its run, or reply.
    sender, receiver = np.column_stack([a, b]).ravel(), np.column_stack([b, a]).ravel()
    weights = np.hstack([rates.own[sender, receiver], rates.reply[receiver, sender]])
    decays = np.hstack([rates.decays[sender, receiver], rates.decays[receiver, sender]])
    limit = RUNAWAY * max(budget, mean_events)
    counts = _grow(run, time, weights, decays * duration, limit, rng)
    return counts, active[-1] / n


def _grow(
    run: np.ndarray,
    time: np.ndarray,
    weights: np.ndarray,
    decays: np.ndarray,
    limit: float,
    rng: np.random.Generator,
) -> np.ndarray:
    """Each run's events once the given ones have had all their descendants before time 1.

    `weights` and `decays` are (runs, terms), where the second half of the terms are replies.
    """
    cumulative, fertility = np.cumsum(weights, axis=1), weights.sum(axis=1)
    generations = [run]
    while len(run) and limit > 0:
        parent = np.repeat(np.arange(len(run)), rng.poisson(fertility[run]))
        run, time = run[parent], time[parent]
        draw = rng.random(len(run)) * fertility[run]
        term = (draw[:, None] > cumulative[run, :-1]).sum(axis=1)
        time = time + rng.standard_exponential(len(run)) / decays[run, term]
        run = (run ^ (2 * term >= weights.shape[1]))[time <= 1]
        time = time[time <= 1]
        generations.append(run)
        limit -= len(run)
    return np.bincount(np.concatenate(generations), minlength=len(weights))
