"""A forecast's two tables."""

import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from chipdask.engine import stage
from chipdask.errors import InputError, warn
from chipdask.model.result import Result
from chipdask.read import Clock, EventLog
from chipdask.settings import check_count
from chipdask.shard import ShardedLog, events_until, shard_log
from chipdask.use.forecast.drift import Drift
from chipdask.use.forecast.pairs import likeliest_in_shard, likeliest_pairs
from chipdask.use.forecast.volumes import block_pairs, sum_by_classes, volumes_of
from chipdask.use.outlook import History, Outlook, check_horizon, clock_of, usable_rates
from chipdask.use.outlook.counts import quantiles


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
    adapt: bool = True,
) -> Forecast:
    """Both tables. Events at `at` belong to the history, and later ones are not looked at.

    Without `adapt` they are the model's alone, with no habits or drift learnt from the history.
    """
    clock, length, now = _understand(result, log.clock, horizon, at, top, level)
    now = log.end if now is None else now
    if now < log.start:
        raise InputError(
            f"--at is {clock.show(now)}, before the history begins ({clock.show(log.start)})."
        )
    if now - log.end > max(length, 0.02 * log.duration):
        warn(
            f"The history ends {clock.show_duration(now - log.end)} before --at, and that gap "
            "is taken to have had no events, which lowers the forecast."
        )
    with stage("forecast"):
        history = History.of(result, events_until(log, now) if now < log.end else log, adapt)
        cut = float(np.nextafter(now, np.inf))
        outlook = Outlook.of(history, cut, length)
        silence, drift = outlook.silence(cut), Drift.measure(outlook, cut)
        known, sums = outlook.survey(silence, cut, cut, top, likeliest_in_shard, sum_by_classes)
        leaders = likeliest_pairs(known, silence, top, log.undirected)
        volumes = volumes_of(outlook, silence, sums)
    pairs = history.pair_table(leaders.sender, leaders.receiver).assign(
        probability=-np.expm1(-drift.level * leaders.score),
        expected=drift.level * leaders.values[:, 0],
    )
    mean = drift.level * volumes.mean
    # The rates were themselves estimated from a count, over the fitted window.
    variance = drift.level * volumes.variance * (1 + length / result.log.duration)
    variance[:-1] += drift.of_block_pairs * mean[:-1] ** 2
    variance[-1] += drift.of_total * mean[-1] ** 2
    low, high = (quantiles(mean, variance, (1 + side * level) / 2) for side in (-1, 1))
    a, b = block_pairs(result.n_blocks, log.undirected)
    columns = {"expected": mean[:-1], "low": low[:-1], "high": high[:-1]}
    table = pd.DataFrame({"sender_block": a, "receiver_block": b, **columns})
    overall = float(mean[-1]), int(low[-1]), int(high[-1])
    return Forecast(pairs, table, clock, now, length, overall, history.nodes.n_new)


def _understand(
    result: Result, clock: Clock, horizon: Any, at: Any, top: int, level: float
) -> tuple[Clock, float, float | None]:
    usable_rates(result)
    check_count("The number of pairs (top)", top)
    if not (isinstance(level, numbers.Real) and 0 < float(level) < 1):
        raise InputError(f"The level must lie between 0 and 1, such as 0.9, not {level!r}.")
    clock = clock_of(result, clock)
    length = clock.duration(horizon)
    check_horizon(result, length)
    return clock, length, None if at is None else clock.offset(at)
