"""A forecast's two tables, from one pass over the shards."""

import numbers
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from chipdask.engine import stage, total
from chipdask.errors import DataWarning, InputError
from chipdask.model.result import Result
from chipdask.read import Clock, EventLog
from chipdask.settings import check_count
from chipdask.shard import ShardedLog, events_until, shard_log
from chipdask.use.forecast.silent import likeliest_silent
from chipdask.use.outlook import (
    COVARIANCE,
    HAZARD,
    MEAN,
    VARIANCE,
    History,
    Outlook,
    Prospects,
    Silence,
    clock_of,
    usable_rates,
)
from chipdask.use.outlook.counts import quantiles
from chipdask.use.outlook.leaders import Leaders, best_rows, fold_leaders, merge_leaders


@dataclass(frozen=True)
class Forecast:
    pairs: pd.DataFrame
    volumes: pd.DataFrame
    """As `forecast` and `forecast_volumes` return them."""
    clock: Clock
    at: float
    horizon: float
    """The window, in offsets on the clock."""
    total: tuple[float, int, int]
    """The events expected in all, and the two ends of their interval."""
    n_new_nodes: int


@dataclass(frozen=True)
class _Summary:
    leaders: Leaders
    sums: np.ndarray
    """(k, k, 4): what the pairs' histories add to each block pair."""


def forecast(
    result: Result, events: EventLog, horizon: Any, *, at: Any = None, top: int = 1000
) -> pd.DataFrame:
    """The `top` pairs most likely to have an event in the `horizon` after `at`."""
    return read_and_forecast(result, events, horizon, at=at, top=top).pairs


def forecast_volumes(
    result: Result, events: EventLog, horizon: Any, *, at: Any = None, level: float = 0.9
) -> pd.DataFrame:
    """Each block pair's expected events in the `horizon` after `at`, with a prediction interval."""
    return read_and_forecast(result, events, horizon, at=at, top=1, level=level).volumes


def read_and_forecast(
    result: Result, events: EventLog, horizon: Any, *, at: Any, top: int, level: float = 0.9
) -> Forecast:
    """`forecast_log`, with any mistake in the request found before the log is read."""
    _understand(result, events.clock, horizon, at, top, level)
    log = shard_log(events, result.rates.undirected)
    return forecast_log(result, log, horizon, at=at, top=top, level=level)


def forecast_log(
    result: Result,
    log: ShardedLog,
    horizon: Any,
    *,
    at: Any = None,
    top: int = 1000,
    level: float = 0.9,
) -> Forecast:
    """Both tables. Events at `at` belong to the history, and later ones are not looked at."""
    clock, length, now = _understand(result, log.clock, horizon, at, top, level)
    now = log.end if now is None else now
    if now < log.start:
        raise InputError(
            f"--at is {clock.show(now)}, before the history begins ({clock.show(log.start)})."
        )
    if now - log.end > max(length, 0.02 * log.duration):
        warnings.warn(
            f"The history ends {clock.show_duration(now - log.end)} before --at, and that gap "
            "is taken to have had no events, which lowers the forecast.",
            DataWarning,
            stacklevel=4,
        )
    with stage("forecast"):
        history = History.of(result, events_until(log, now) if now < log.end else log)
        cut = float(np.nextafter(now, np.inf))
        outlook = Outlook.of(history, cut, length)
        silence = outlook.silence(cut)
        parts = outlook.over_shards(_summarise, silence, cut, cut, top, log.undirected)
        leaders, sums = log.engine.fetch_all(
            [
                fold_leaders([part.part("leaders") for part in parts], top),
                total([part.part("sums") for part in parts]),
            ]
        )
        pairs = _pair_table(history, _with_silent(leaders, silence, top, log.undirected))
        sums = sums + outlook.silent_totals(silence)
        # The rates were themselves estimated from a count, over the fitted window.
        sums[..., [VARIANCE, COVARIANCE]] *= 1 + length / result.log.duration
        volumes, overall = _volume_table(sums, level, log.undirected)
    return Forecast(pairs, volumes, clock, now, length, overall, history.nodes.n_new)


def _understand(
    result: Result, clock: Clock, horizon: Any, at: Any, top: int, level: float
) -> tuple[Clock, float, float | None]:
    usable_rates(result)
    check_count("The number of pairs (top)", top)
    if not (isinstance(level, numbers.Real) and 0 < float(level) < 1):
        raise InputError(f"The level must lie between 0 and 1, such as 0.9, not {level!r}.")
    clock = clock_of(result, clock)
    length = clock.duration(horizon)
    if not length > 0:
        raise InputError(f"The horizon must be a positive length of time, not {horizon}.")
    return clock, length, None if at is None else clock.offset(at)


def _summarise(prospects: Prospects, top: int, undirected: bool) -> _Summary:
    sender, receiver, hazard = prospects.sender, prospects.receiver, prospects.statistic(HAZARD)
    rows = best_rows(sender, receiver, hazard, top)
    expected = prospects.statistic(MEAN, rows)[:, None]
    k, labels = len(prospects.silence.base), prospects.silence.labels
    a, b = labels[sender].astype(np.int64), labels[receiver].astype(np.int64)
    cell = np.minimum(a, b) * k + np.maximum(a, b) if undirected else a * k + b
    sums = np.column_stack([np.bincount(cell, column, k * k) for column in prospects.added.T])
    leaders = Leaders(sender[rows], receiver[rows], hazard[rows], expected)
    return _Summary(leaders, sums.reshape(k, k, 4))


def _with_silent(leaders: Leaders, silence: Silence, top: int, undirected: bool) -> Leaders:
    """A history only raises a pair's score, so the two short lists hold all the leaders."""
    sender, receiver = likeliest_silent(silence, top, undirected)
    listed = (leaders.sender.astype(np.int64) << 32) | leaders.receiver
    new = ~np.isin((sender.astype(np.int64) << 32) | receiver, listed)
    sender, receiver = sender[new], receiver[new]
    hazard, expected = (silence.of(sender, receiver, statistic) for statistic in (HAZARD, MEAN))
    return merge_leaders([leaders, Leaders(sender, receiver, hazard, expected[:, None])], top)


def _pair_table(history: History, leaders: Leaders) -> pd.DataFrame:
    return history.nodes.pair_table(leaders.sender, leaders.receiver).assign(
        probability=-np.expm1(-leaders.score), expected=leaders.values[:, 0]
    )


def _volume_table(
    sums: np.ndarray, level: float, undirected: bool
) -> tuple[pd.DataFrame, tuple[float, int, int]]:
    k = len(sums)
    a, b = np.triu_indices(k) if undirected else np.divmod(np.arange(k * k), k)
    cells = sums[a, b]
    # A block's own volume, like the total, holds both directions of a pair, which move together.
    variance = np.where(a == b, cells[:, COVARIANCE], cells[:, VARIANCE])
    variance = np.append(variance, cells[:, COVARIANCE].sum())
    mean = np.append(cells[:, MEAN], cells[:, MEAN].sum())
    low, high = (quantiles(mean, variance, (1 + side * level) / 2) for side in (-1, 1))
    columns = {"expected": mean[:-1], "low": low[:-1], "high": high[:-1]}
    table = pd.DataFrame({"sender_block": a, "receiver_block": b, **columns})
    return table, (float(mean[-1]), int(low[-1]), int(high[-1]))
