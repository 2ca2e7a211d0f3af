"""The statistics of every pair's count in one window, given the events before it.

Each is the sum of a silent part, which depends only on the two nodes and so has closed-form totals,
and of what the pair's own history adds, which is worked out on the shards.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from chipdask.dynamics.rates import Rates
from chipdask.engine import Step, call, share, total
from chipdask.errors import warn
from chipdask.shard import Shard
from chipdask.use.outlook import kernels, response
from chipdask.use.outlook.habits import Habits, pair_totals
from chipdask.use.outlook.history import History, arrays_of, ends_of
from chipdask.use.outlook.leaders import Leaders, fold_leaders

_CELLS_PER_TASK = 10_000


@dataclass(frozen=True)
class Silence:
    """The statistics of any pair, were it to have no history."""

    labels: np.ndarray
    factors: np.ndarray
    """(nodes, 2): for sending and for receiving."""
    base: np.ndarray
    """(k, k, 4): for factors of 1."""

    def __sizeof__(self) -> int:
        return self.labels.nbytes + self.factors.nbytes + self.base.nbytes

    def of(self, sender: np.ndarray, receiver: np.ndarray, statistic: int) -> np.ndarray:
        base = self.base[..., statistic][self.labels[sender], self.labels[receiver]]
        return base * (self.factors[sender, 0] * self.factors[receiver, 1])


@dataclass(frozen=True)
class Prospects:
    """One shard's pairs, each way if the log is directed. Arrays have a row for each."""

    sender: np.ndarray
    receiver: np.ndarray
    added: np.ndarray
    """(rows, 4): what the pair's history adds to the silent statistics."""
    observed: np.ndarray
    """The events that the shard holds in the window."""
    silence: Silence

    def statistic(self, statistic: int, rows: Any = slice(None)) -> np.ndarray:
        silent = self.silence.of(self.sender[rows], self.receiver[rows], statistic)
        return silent + self.added[rows, statistic]


@dataclass(frozen=True)
class _Window:
    start: float
    stop: float
    loyalty: float
    """Per unit of time: the rate of openings that each of a pair's earlier ones adds."""


@dataclass(frozen=True)
class Outlook:
    """Windows of one length, wherever they start."""

    history: History
    horizon: float
    habits: Habits
    base: np.ndarray
    pending: Step
    """The two tables of `response.respond`."""

    @classmethod
    def of(cls, history: History, cut: float, horizon: float) -> "Outlook":
        """With habits learnt from the events before `cut`."""
        base, pending, n_damped = _tabulate(history, horizon)
        if n_damped:
            warn(
                f"In {n_damped:,} of the block pairs the fitted bursts would keep growing over "
                "so long a window, so their growth was capped; trust a shorter window more."
            )
        return cls(history, horizon, Habits.learn(history, cut, horizon), base, pending)

    def over(self, horizon: float) -> "Outlook":
        """The same habits, for windows of another length."""
        if horizon == self.horizon:
            return self
        base, pending, _ = _tabulate(self.history, horizon)
        return replace(self, horizon=horizon, base=base, pending=pending)

    def silence(self, cut: float) -> Silence:
        return Silence(self.history.nodes.labels, self.habits.factors(self.history, cut), self.base)

    def silent_totals(self, silence: Silence) -> np.ndarray:
        """(k, k, 4): the silent statistics, summed over each block pair."""
        history = self.history
        totals = pair_totals(history.nodes, silence.factors, history.log.undirected)
        return history.coverage * totals[..., None] * silence.base

    def over_shards(
        self, summarise: Callable[..., Any], silence: Silence, cut: float, stop: float, *args: Any
    ) -> list[Step]:
        """`summarise(prospects, *args)` for each shard, for the window from `cut` until `stop`."""
        history, loyalty = self.history, self.habits.loyalty
        window = _Window(cut, stop, loyalty and loyalty / (cut - history.log.start))
        model = share(silence), history.shared_rates, self.pending, window
        return [
            call(_look_ahead, shard, chances, *model, summarise, *args)
            for shard, chances in zip(history.log.shards, history.chances, strict=True)
        ]

    def survey(
        self,
        silence: Silence,
        cut: float,
        stop: float,
        top: int,
        lead: Callable[[Prospects, int], Leaders],
        add_up: Callable[[Prospects], np.ndarray],
    ) -> tuple[Leaders, np.ndarray]:
        """In one pass: the `top` of all shards' leaders, and the total of their sums."""
        parts = self.over_shards(_survey, silence, cut, stop, top, lead, add_up)
        leaders = fold_leaders([part.part("leaders") for part in parts], top)
        sums = total([part.part("sums") for part in parts])
        return tuple(self.history.log.engine.fetch_all([leaders, sums]))


@dataclass(frozen=True)
class _Survey:
    leaders: Leaders
    sums: np.ndarray

    def __sizeof__(self) -> int:
        return self.leaders.__sizeof__() + self.sums.nbytes


def _survey(
    prospects: Prospects,
    top: int,
    lead: Callable[[Prospects, int], Leaders],
    add_up: Callable[[Prospects], np.ndarray],
) -> _Survey:
    return _Survey(lead(prospects, top), add_up(prospects))


def _tabulate(history: History, horizon: float) -> tuple[np.ndarray, Step, int]:
    k = history.rates.n_blocks
    edges = [*range(0, k, max(1, _CELLS_PER_TASK // k)), k]
    parts = [call(_respond, history.shared_rates, horizon, *rows) for rows in pairwise(edges)]
    tables = [call(_join, parts, table) for table in range(3)]
    (pending,), (base, damped) = history.log.engine.run([tables[1]], [tables[0], tables[2]])
    damped = damped[:-1, :-1]  # The last class repeats a block's weights.
    return base, pending, int((np.triu(damped) if history.log.undirected else damped).sum())


def _respond(rates: Rates, horizon: float, first: int, stop: int) -> tuple[np.ndarray, ...]:
    return response.respond(rates.mu, rates.decays, rates.own, rates.reply, horizon, first, stop)


def _join(parts: list[tuple[np.ndarray, ...]], table: int) -> np.ndarray:
    return np.concatenate([part[table] for part in parts])


def _look_ahead(
    shard: Shard,
    chances: np.ndarray,
    silence: Silence,
    rates: Rates,
    pending: np.ndarray,
    window: _Window,
    summarise: Callable[..., Any],
    *args: Any,
) -> Any:
    """The prospects are several times a shard's size, so they never leave this task."""
    cuts = kernels.cut_runs(shard.bounds, shard.time, window.start)
    observed = kernels.cut_runs(shard.bounds, shard.time, window.stop) - cuts
    labels, weights = silence.labels, (rates.decays, rates.own, rates.reply)
    added = kernels.pending_effects(
        *arrays_of(shard), cuts, window.start, labels, *weights, pending
    )
    sender, receiver = ends_of(shard)
    if window.loyalty:
        cell = labels[sender], labels[receiver]
        openings = kernels.sum_runs(chances, shard.bounds[:-1], cuts)
        multiple = window.loyalty * openings / rates.mu[cell]
        for statistic in range(4):
            added[:, statistic] += multiple * silence.base[..., statistic][cell]
    rows = slice(None, None, 2 if rates.undirected else 1)
    prospects = Prospects(sender[rows], receiver[rows], added[rows], observed[rows], silence)
    return summarise(prospects, *args)
