"""The sum of the terms: rates at rows, and the likelihood of a history."""

from dataclasses import dataclass, field
from math import ceil

import numpy as np
import pandas as pd
from scipy.special import gammaln

from chipdask.engine import total
from chipdask.engine.compiled import kernel, mix
from chipdask.intensity.block_pairs import BlockPairs
from chipdask.intensity.history import Events, History
from chipdask.intensity.nodes import Nodes
from chipdask.intensity.rhythm import Rhythm
from chipdask.intensity.rows import Rows
from chipdask.intensity.term import Term, Unit
from chipdask.intensity.traces import pair_keys
from chipdask.shard import Shard, ShardedLog

ROWS_AT_ONCE: dict[Unit, int] = {"pair": 250_000, "sender": 250_000, "block_pair": 2_000_000}
"""Each batch of rows takes its own passes over the shards. These bound its traces near 200 MB."""


@dataclass(frozen=True, eq=False)
class Intensity:
    labels: np.ndarray
    """The block of each of the model's nodes."""
    pairs: BlockPairs
    terms: tuple[Term, ...]
    rhythm: Rhythm = field(default_factory=Rhythm)

    @property
    def unit(self) -> Unit:
        """The least set of pairs whose rate all the terms can integrate."""
        return next((term.unit for term in self.terms if term.unit != "pair"), "pair")

    @property
    def timed(self) -> bool:
        """False for a fit of the counts alone, which has no decays."""
        return not any(np.isnan(getattr(term, "decays", 0.0)).any() for term in self.terms)

    def nodes(self, ids: pd.Index, fitted: np.ndarray | None = None) -> Nodes:
        """`fitted` is each id's place among the model's nodes; by default they are those nodes."""
        fitted = np.arange(len(ids)) if fitted is None else fitted
        return Nodes.of(ids, fitted, self.labels, self.pairs)

    def given(self, log: ShardedLog, nodes: Nodes | None = None) -> History:
        """A log as this intensity's history. By default it has just the model's nodes."""
        nodes = self.nodes(log.ids) if nodes is None else nodes
        return History(log, nodes, self.rhythm.warp(log.clock, log.start))

    def rates(self, history: History, events: Events) -> np.ndarray:
        """The rate of each row's pair at its time, on the log's own clock."""
        return self.rates_and_shares(history, events, shares=False)[0]

    def rates_and_shares(
        self, history: History, events: Events, shares: bool = True
    ) -> tuple[np.ndarray, np.ndarray]:
        """Also the chance of each receiver, if its sender starts an event at that time."""
        rate, share = np.empty((2, len(events)))
        order, size = np.argsort(events.sender, kind="stable"), ROWS_AT_ONCE[self.unit]
        for some in np.array_split(order, ceil(len(order) / size)) if len(order) else ():
            rows = rows_of(history, events[some], both_ways=history.log.undirected)
            one_way = np.sum([term.rate(rows) for term in self.terms], axis=0)
            rate[some] = one_way.reshape(-1, len(some)).sum(axis=0)
            if shares:
                anyone = sum(term.over(rows, "sender")[0] for term in self.terms)
                anyone = anyone + one_way * (history.nodes.since[rows.receiver] >= rows.time)
                share[some] = (one_way / np.maximum(anyone, 1e-300))[: len(some)]
        return rate * history.warp.rate(events.time), np.minimum(share, 1)

    def integral(self, history: History, until: float) -> float:
        """Of all pairs' rates, from the history's start to an offset."""
        if until <= history.log.start:
            return 0.0
        return sum(term.integral(history, history.warp.at(until)) for term in self.terms)

    def log_rates(
        self, history: History, since: float = -np.inf, ties_excite: bool = False
    ) -> tuple[float, float]:
        """The sum of the log rates of the events from an offset on, and how many those are.

        With `ties_excite`, the paper's rule, each of several events at one instant sees those that
        are listed before it.
        """
        if self.unit == "pair":
            parts = history.each_shard(_log_rates, self, since, ties_excite, 0, 1)
            return tuple(history.log.engine.fetch(total(parts)))
        n_rows = history.add_up(_count_rows, history.warp.at(max(since, history.log.start)))
        n = max(1, ceil(n_rows / ROWS_AT_ONCE[self.unit]))
        sums = [_log_rates(history, self, since, ties_excite, part, n) for part in range(n)]
        return tuple(np.sum(sums, axis=0))

    def score(self, history: History, since: float) -> float:
        """The log-likelihood of the window from an offset on, for each of its events, or NaN."""
        log_rates, n_events = self.log_rates(history, since)
        spent = self.integral(history, history.log.end) - self.integral(history, since)
        return float((log_rates - spent) / n_events) if n_events else np.nan

    def log_likelihood(self, history: History, ties_excite: bool = False) -> float:
        log_rates, _ = self.log_rates(history, ties_excite=ties_excite)
        return float(log_rates - self.integral(history, history.log.end))


def rows_of(history: History, events: Events, both_ways: bool = False) -> Rows:
    """With `both_ways`, the rows are followed by their reverses."""
    sender, receiver, time = events.sender, events.receiver, history.warp(events.time)
    if both_ways:
        sender, receiver = np.append(sender, receiver), np.append(receiver, sender)
        time = np.tile(time, 2)
    return Rows(history, sender, receiver, time)


def _log_rates(
    history: History, intensity: Intensity, since: float, ties_excite: bool, part: int, n: int
) -> np.ndarray:
    events = history.events(_some_events, since, part, n)
    rate = intensity.rates(history, events)
    with np.errstate(divide="ignore"):
        value = events.count @ np.log(rate)
    if ties_excite and len(events):
        value += _gain_from_ties(intensity, history, events, rate)
    return np.array([value, events.count.sum()])


def _gain_from_ties(
    intensity: Intensity, history: History, events: Events, rate: np.ndarray
) -> float:
    """The n events of one unit and instant have the rates r, r + jump, r + 2 * jump and so on."""
    rows = rows_of(history, events)
    unit = pair_keys(rows.sender, rows.receiver) if intensity.unit == "pair" else rows.block_pair
    order = np.lexsort((events.time, unit))
    new = np.append(True, (np.diff(unit[order]) != 0) | (np.diff(events.time[order]) != 0))
    n = np.add.reduceat(events.count[order], np.flatnonzero(new))
    ratio = (sum(term.jump(rows) for term in intensity.terms) / rate)[order[new]]
    n, ratio = n[n > 1], ratio[n > 1]
    slight = n * ratio < 1e-5  # Where the gamma functions would cancel, one term of the series.
    base = 1 / np.where(slight, 1, ratio)
    exact = gammaln(base + n) - gammaln(base) - n * np.log(base)
    return float(np.where(slight, ratio * n * (n - 1) / 2, exact).sum())


def _count_rows(shard: Shard, since: float) -> np.ndarray:
    return np.array(np.count_nonzero(shard.time >= since))


def _some_events(shard: Shard, since: float, part: int, n: int) -> Events:
    rows = np.flatnonzero(shard.time >= since)
    return Events.of(shard, rows[_parts(shard.time[rows].view(np.int64), n) == part])


@kernel
def _parts(time_bits: np.ndarray, n: int) -> np.ndarray:
    """Events are dealt out by their time, so that ties stay together."""
    return np.array([np.int64(mix(bits) % np.uint64(n)) for bits in time_bits])
