"""How many pairs have each number of events, in the log and under the model.

The model's figures come from simulating over the log's own window, which counts the bursts that the
window's end cuts short. Where pairs are independent, only those with an event are simulated, as the
chance of none has a closed form. Otherwise a log is drawn among some of the nodes.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from chipdask.dynamics.counts import Counts
from chipdask.intensity import Intensity, Nodes, Term
from chipdask.intensity.terms.baseline import Baseline
from chipdask.intensity.terms.new_contacts import NewContacts
from chipdask.intensity.terms.opening import Opening
from chipdask.intensity.traces import pair_keys
from chipdask.matrix import CountMatrix
from chipdask.simulation.world import Runaway, World

SIMULATED_EVENTS = (10_000, 300_000)
"""Between these limits, a simulation has `REPLICATES` times the events of the log."""
REPLICATES = 5
RUNAWAY = 10
"""A simulation that outgrows its plan this many times is stopped, as its rates are explosive."""
DRAWS, CLOSE_ENOUGH = 3, 0.2
"""At most so many logs are drawn, until the logarithm of one's size is this near the real one's."""
FEWEST_NODES = 500
"""A log among fewer, out of many, would have too few pairs to pick from."""


def pair_count_table(
    intensity: Intensity, log: Counts, matrix: CountMatrix, seed: int
) -> pd.DataFrame:
    """Pairs by their number of events: 0 to 4 singly, then in doubling ranges.

    The model's figures are NaN if its simulation outgrew all bounds.
    """
    pairs = matrix.entries / (2 if matrix.undirected else 1)
    rng = np.random.default_rng([seed, 1])
    if intensity.unit == "sender":
        counts, weight = _among_some_nodes(intensity, log, matrix.activity.sent.max(), rng)
    else:
        counts, weight = _pair_by_pair(intensity, log, rng)
    most = int(max(matrix.forward.max(), counts.max(initial=0)))
    tops = np.union1d(np.arange(5), 2 ** np.arange((most - 1).bit_length() + 1))
    tops = tops[: np.searchsorted(tops, most) + 1]

    table = {"min_events": np.append(0, tops[:-1] + 1), "max_events": tops}
    observed = np.bincount(np.searchsorted(tops, matrix.forward), pairs, len(tops))
    expected = np.bincount(np.searchsorted(tops, counts), minlength=len(tops)) * weight
    for name, column in (("observed", observed), ("expected", expected)):
        column[0] = max(log.pairs.sum() - column[1:].sum(), 0)
        table[name] = column
    return pd.DataFrame(table).astype({"observed": np.int64})


def _among_some_nodes(
    intensity: Intensity, log: Counts, busiest: float, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """The counts of a drawn log's pairs, and how many of the real log's pairs each stands for."""
    nodes, facts = intensity.nodes(log.log.ids), log.log
    share = min(1.0, max(SIMULATED_EVENTS[1] / facts.n_events, FEWEST_NODES / len(nodes)))
    kept = np.sort(
        nodes.members[np.flatnonzero(np.diff(np.ceil(np.arange(len(nodes) + 1) * share)))]
    )
    some, terms = intensity.nodes(facts.ids[kept], kept), list(intensity.terms)
    for number, term in enumerate(terms):
        if isinstance(term, Baseline):  # A node keeps its rate, though it has fewer partners.
            terms[number] = term.rescaled(1 / share, some)
        elif isinstance(term, NewContacts):
            enough = some.by_block(term.trusted[kept] * 1.0) > 1
            terms[number] = replace(term, trusted=term.trusted & enough[nodes.labels])
    warp = intensity.rhythm.warp(facts.clock, facts.start)
    world = World(tuple(terms), some, facts.duration, facts.start, warp, busiest, warns=False)
    limit, wanted = RUNAWAY * SIMULATED_EVENTS[1] / 2, share * facts.n_events
    with suppress(Runaway):
        if some.n_pairs.any():
            # From an empty history the slow terms lag, so the next draw has as many more unprompted
            # events as it takes to reach the log's size. What is checked is how they are dealt.
            for _ in range(DRAWS):
                events = world.draw(1.0, rng, limit)
                if abs(np.log(more := wanted / max(len(events), 1))) < CLOSE_ENOUGH:
                    break
                world = replace(world, terms=tuple(_prompted(t, more, some) for t in world.terms))
            ends = np.array([events.sender, events.receiver])
            keys = pair_keys(*(np.sort(ends, axis=0) if facts.undirected else ends))
            return np.unique(keys, return_counts=True)[1], facts.n_events / max(len(events), 1)
    return np.zeros(0, np.int64), np.nan


def _prompted(term: Term, factor: float, nodes: Nodes) -> Term:
    """The term with that many times the events that nothing sets off."""
    if isinstance(term, Opening):
        return replace(term, weights=np.append(term.weights[:-1], term.weights[-1] * factor))
    return term.rescaled(factor, nodes) if term.steady else term


def _pair_by_pair(
    intensity: Intensity, log: Counts, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """The counts of a sample of pairs, and how many of the log's pairs each stands for."""
    nodes, table, duration = intensity.nodes(log.log.ids), log.table, log.log.duration
    mu, own = log.events / np.maximum(log.pairs, 1), np.zeros((table.n_rows, 2, 0))
    rates = own[:, 0]
    if intensity.unit == "pair":  # Otherwise a block pair's events are dealt to its pairs evenly.
        mu = duration * sum(
            (t.per_pair(nodes) for t in intensity.terms if isinstance(t, Baseline)), 0 * mu
        )
        for found in filter(None, (term.follow_ups(nodes) for term in intensity.terms)):
            # Without decays the moment estimates assume that every burst ends inside the window.
            rates = np.hstack([rates, np.nan_to_num(found.decays, nan=np.inf)])
            own = np.dstack([own, found.weights])
    mu, back = mu * (log.pairs > 0), table.reverse
    # Each couple of nodes is taken once, in the first of its two block pairs.
    both_ways = (back == np.arange(len(back))) & (not table.undirected) & (nodes.receiving is None)
    couples = np.maximum(log.pairs, log.pairs[back] * (not table.undirected))
    couples = couples * (np.arange(len(back)) <= back) / (1 + both_ways)
    starts = mu + mu[back] * (both_ways | (back != np.arange(len(back))))
    active = np.cumsum(couples * -np.expm1(-starts))
    if not active[-1] > 0:
        return np.zeros(0, np.int64), 0.0
    mean_events = max(log.events.sum(), couples @ starts) / active[-1]
    budget = np.clip(REPLICATES * log.events.sum(), *SIMULATED_EVENTS)
    n = max(1, int(budget / max(mean_events, 3)))
    row = np.searchsorted(active, (np.arange(n) + 0.5) / n * active[-1])
    forward, starts = mu[row], starts[row]
    if n * starts.mean() > RUNAWAY * SIMULATED_EVENTS[1]:  # Too many to draw, and so hardly random.
        return rng.poisson(forward / np.maximum(1 - own[row, 0].sum(axis=1), 1e-4)), active[-1] / n

    # Times are shares of the window. The first start is drawn given that there is one.
    first = -np.log1p(rng.random(n) * np.expm1(-starts)) / starts
    later = np.repeat(np.arange(n), rng.poisson(starts * np.maximum(1 - first, 0)))
    couple = np.concatenate([np.arange(n), later])
    time = np.concatenate([first, first[later] + rng.random(len(later)) * (1 - first[later])])
    run = 2 * couple + (rng.random(len(couple)) * starts[couple] > forward[couple])

    # Run 2c goes from a to b and run 2c + 1 back. An event's children stay in its run, or reply.
    row = np.column_stack([row, back[row]]).ravel()
    weights, decays = (
        np.hstack([own[row, 0], own[back[row], 1]]),
        np.hstack([rates[row], rates[back[row]]]),
    )
    limit = RUNAWAY * min(max(budget, mean_events), 10 * SIMULATED_EVENTS[1])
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
