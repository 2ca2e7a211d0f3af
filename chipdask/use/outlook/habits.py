"""Baselines for single pairs, where the history shows that a block pair's one rate is too coarse.

The pair from i to j opens conversations at the rate

    mu * sending[i] * receiving[j] + loyalty * (its own openings so far) / (the time so far)

On a log that follows the model, the factors are 1 and loyalty is 0.
"""

from dataclasses import dataclass

import numpy as np

from chipdask.dynamics.rates import Rates
from chipdask.engine import call, share, total
from chipdask.shard import Shard
from chipdask.use.outlook import backtest, kernels
from chipdask.use.outlook.backtest import EVIDENCE, FORGETTING, N_BINS, Memory
from chipdask.use.outlook.history import History, arrays_of, ends_of
from chipdask.use.outlook.population import Population

SAMPLED_NODES = 2048
LOYALTIES = np.array([0, 0.01, 0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.97])
_REHEARSAL = 0.75
"""Loyalty is judged by how this share of the history predicts the rest."""


@dataclass(frozen=True)
class Habits:
    """What a history has taught."""

    memory: Memory
    length: float
    """Of the history that taught it."""
    loyalty: float = 0.0

    @classmethod
    def none(cls) -> "Habits":
        return cls(Memory.none(), 0.0)

    @classmethod
    def learn(cls, history: History, cut: float, horizon: float) -> "Habits":
        """From the events before `cut`, for windows about `horizon` long."""
        length = cut - history.log.start
        if not history.adapt or length <= 1e-6 * horizon:
            return cls.none()
        habits = cls(_learn_memory(history, cut, horizon), length)
        return cls(habits.memory, length, _learn_loyalty(history, habits, cut))

    def factors(self, history: History, cut: float) -> np.ndarray:
        """(nodes, 2): each node's factors for sending and receiving, from events before `cut`."""
        nodes, log, memory = history.nodes, history.log, self.memory
        factors = np.tile(memory.constant, (len(nodes.ids), 1))
        exposure = _exposure(history)
        if memory.weights.any():
            weights = memory.weights / backtest.trace_spans(self.length, cut - log.start)
            decays = FORGETTING / self.length
            sums = [
                call(_weigh, shard, chances, cut, decays, weights, log.n_nodes)
                for shard, chances in zip(log.shards, history.chances, strict=True)
            ]
            activity = log.engine.fetch(total(sums)) / history.coverage
            usual = backtest.usual_activity(exposure[: log.n_nodes])
            factors[: log.n_nodes] += (activity / usual).sum(axis=2)
        if log.undirected:  # Equal already, but for rounding.
            factors[:, 1] = factors[:, 0]
        # Each side's factors carry the log's overall level, which their product must hold once.
        levels = (factors * exposure).sum(axis=0) / exposure.sum(axis=0)
        return factors * np.sqrt((1 - self.loyalty) / np.sqrt(levels.prod()))


def pair_totals(nodes: Population, factors: np.ndarray, undirected: bool) -> np.ndarray:
    """(k, k): the sum of sending times receiving factors over each block pair's pairs."""
    sums = np.outer(nodes.by_class(factors[:, 0]), nodes.by_class(factors[:, 1]))
    sums = np.maximum(sums - np.diag(nodes.by_class(factors.prod(axis=1))), 0)
    return np.triu(sums) - np.diag(np.diag(sums)) / 2 if undirected else sums


def _exposure(history: History) -> np.ndarray:
    """(nodes, 2): the rates at which the model has each node open and receive conversations."""
    mu, sizes = history.rates.mu, history.nodes.by_class()
    partners = np.maximum(sizes - np.eye(len(sizes)), 0)
    rates = np.column_stack([(mu * partners).sum(axis=1), (mu.T * partners).sum(axis=1)])
    return rates[history.nodes.labels]


def _learn_memory(history: History, cut: float, horizon: float) -> Memory:
    log, n_nodes = history.log, len(history.nodes.ids)
    width = (cut - log.start) / N_BINS
    sample = np.random.default_rng(0).choice(n_nodes, min(n_nodes, SAMPLED_NODES), replace=False)
    rows = np.full(n_nodes, -1, np.int32)
    rows[sample] = np.arange(len(sample))
    shared = share(rows)
    binned = [
        call(_bin, shard, chances, log.start, cut, shared)
        for shard, chances in zip(log.shards, history.chances, strict=True)
    ]
    counts = log.engine.fetch(total(binned))
    ahead = int(np.clip(round(horizon / width), 1, N_BINS // 4))
    if not log.undirected:
        return backtest.learn_memory(counts, _exposure(history)[sample] * width, ahead)
    # A node is on whichever side its code puts it, so the two sides are pooled.
    counts[:] = counts.sum(axis=2, keepdims=True)
    memory = backtest.learn_memory(counts, _exposure(history)[sample] * width, ahead)
    memory.weights[:] = memory.weights.sum(axis=1, keepdims=True)
    return memory


def _learn_loyalty(history: History, habits: Habits, cut: float) -> float:
    log = history.log
    past = _REHEARSAL * habits.length
    factors = habits.factors(history, log.start + past)
    model = share(factors), history.shared_labels, history.shared_rates
    parts = [
        call(_rehearse, shard, chances, *model, log.start + past, cut, past)
        for shard, chances in zip(log.shards, history.chances, strict=True)
    ]
    gains = log.engine.fetch(total(parts))
    rate = (history.rates.mu * pair_totals(history.nodes, factors, log.undirected)).sum()
    gains += LOYALTIES * rate * (habits.length - past)
    return float(LOYALTIES[gains.argmax()]) if gains.max() > EVIDENCE else 0.0


def _bin(
    shard: Shard, chances: np.ndarray, start: float, cut: float, rows: np.ndarray
) -> np.ndarray:
    return kernels.bin_activity(*arrays_of(shard), chances, start, cut, rows, N_BINS)


def _weigh(
    shard: Shard,
    chances: np.ndarray,
    cut: float,
    decays: np.ndarray,
    weights: np.ndarray,
    n_nodes: int,
) -> np.ndarray:
    return kernels.weigh_activity(*arrays_of(shard), chances, cut, decays, weights, n_nodes)


def _rehearse(
    shard: Shard,
    chances: np.ndarray,
    factors: np.ndarray,
    labels: np.ndarray,
    rates: Rates,
    split: float,
    cut: float,
    past: float,
) -> np.ndarray:
    """The shard's part of each loyalty's gain in log-likelihood from `split` to `cut`."""
    middles, stops = (kernels.cut_runs(shard.bounds, shard.time, at) for at in (split, cut))
    before = kernels.sum_runs(chances, shard.bounds[:-1], middles) / past
    after = kernels.sum_runs(chances, middles, stops)
    gains = np.log1p(-LOYALTIES) * after[before == 0].sum()
    gains -= LOYALTIES * before.sum() * (cut - split)
    both = np.flatnonzero((before > 0) & (after > 0))
    i, j = (ends[both] for ends in ends_of(shard))
    ratio = before[both] / (rates.mu[labels[i], labels[j]] * factors[i, 0] * factors[j, 1])
    return gains + [after[both] @ np.log1p(loyalty * (ratio - 1)) for loyalty in LOYALTIES]
