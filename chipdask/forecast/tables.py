"""A forecast's two tables."""

import numbers
from dataclasses import dataclass
from functools import partial, update_wrapper
from typing import Any

import numpy as np
import pandas as pd

from chipdask.cluster.memory import available_memory
from chipdask.engine import fold, stage
from chipdask.errors import InputError, option, warn
from chipdask.forecast.basis import Basis, check_horizon
from chipdask.forecast.cascades import COVARIANCE, MEAN, VARIANCE
from chipdask.forecast.count_law import quantiles
from chipdask.forecast.expectation import Expectation
from chipdask.forecast.likeliest import (
    Quota,
    RankedPairs,
    likeliest_known,
    likeliest_pairs,
    merge_ranked,
)
from chipdask.forecast.pair_kinds import PairKinds
from chipdask.forecast.replay import Replay
from chipdask.intensity import Window
from chipdask.model.histories import clock_of, shard_history
from chipdask.model.result import Result
from chipdask.read import Clock, EventLog
from chipdask.settings import check_count, check_switch
from chipdask.shard import Shard, ShardedLog

TOP = 1000
BYTES_A_ROW = 600
"""At its peak, for each row asked for: its candidates, their sorting and the table."""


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
    adapted: bool
    notes: tuple[str, ...]
    """As in `Basis`."""


@dataclass(frozen=True)
class _Request:
    clock: Clock
    length: float
    at: float | None
    quota: Quota
    level: float
    adapt: bool

    @classmethod
    def checked(
        cls,
        result: Result,
        clock: Clock,
        horizon: Any,
        *,
        at: Any = None,
        top: int | None = None,
        per_sender: int | None = None,
        level: float = 0.9,
        adapt: bool = True,
    ) -> "_Request":
        result.of_pairs("forecast or score")
        check_switch("adapt", adapt)
        for name, value in (("top", top), ("per_sender", per_sender)):
            if value is not None:
                check_count(option(name), value)
        if not (isinstance(level, numbers.Real) and 0 < float(level) < 1):
            raise InputError(f"The level must lie between 0 and 1, such as 0.9, not {level!r}.")
        quota = Quota(top or (None if per_sender else TOP), per_sender)
        check_room(quota, len(result.nodes))
        clock = clock_of(result, clock)
        length = clock.duration(horizon)
        check_horizon(result, length)
        return cls(clock, length, None if at is None else clock.offset(at), quota, level, adapt)


def check_room(quota: Quota, n_nodes: int) -> None:
    """Refuse at once a list of pairs that this machine could not hold."""
    name, n_rows = (
        ("per_sender", quota.per_sender * n_nodes) if quota.per_sender else ("top", quota.top)
    )
    n_rows = min(n_rows or 0, n_nodes**2)
    if (needed := n_rows * BYTES_A_ROW) > (free := available_memory()):
        raise InputError(
            f"{option(name)} asks for {n_rows:,} rows, which need about {needed / 1e9:.1f} GB "
            f"where {free / 1e9:.1f} GB are free; ask for at most {free // BYTES_A_ROW:,} in all."
        )


def read_and_forecast(result: Result, events: EventLog, horizon: Any, **options: Any) -> Forecast:
    """`forecast_log`, with any mistake in the request found before the log is read."""
    _Request.checked(result, events.clock, horizon, **options)
    return forecast_log(result, shard_history(result, events), horizon, **options)


def forecast_log(result: Result, log: ShardedLog, horizon: Any, **options: Any) -> Forecast:
    """Both tables. Events at `at` belong to the history, and later ones are not looked at.

    Without `adapt` they are the model's alone, and so are the intervals.
    """
    request = _Request.checked(result, log.clock, horizon, **options)
    clock, length, quota = request.clock, request.length, request.quota
    now = log.end if request.at is None else request.at
    if now < log.start:
        raise InputError(
            f"{option('at')} is {clock.show(now)}, before the history begins "
            f"({clock.show(log.start)})."
        )
    if now - log.end > max(length, 0.02 * log.duration):
        warn(
            f"The history ends {clock.show_duration(now - log.end)} before {option('at')}, and "
            "that gap is taken to have had no events, which lowers the forecast."
        )
    with stage("forecast"):
        basis = Basis.of(result, log, float(np.nextafter(now, np.inf)), request.adapt)
        history, pairs = basis.history, basis.history.nodes.pairs
        start, warped = (
            float(np.nextafter(history.warp.at(now), np.inf)),
            history.warp.length(now, length),
        )
        window = Window(history, start, warped, basis.intensity.terms)
        kinds = PairKinds.measure(window) if request.adapt else PairKinds()
        model, unmet = kinds.expectations(window)
        surveys = history.over_shards(_survey, (model, unmet), kinds, quota)
        known, sums = log.engine.fetch(
            fold(update_wrapper(partial(_merge, quota=quota), _merge), surveys)
        )
        ranked = likeliest_pairs(unmet, known, quota, None if kinds.alike else history)
        sums = np.maximum(sums + unmet.block_pairs_without_past(), 0)
        # A block's own volume, like the total, holds both ways of a pair, which move together.
        variance = np.where(
            pairs.reverse == np.arange(pairs.n_rows), sums[:, COVARIANCE], sums[:, VARIANCE]
        )
        mean = np.append(sums[:, MEAN], sums[:, MEAN].sum())
        variance = np.append(variance, sums[:, COVARIANCE].sum())
        replay = Replay.of(window)
        scale = replay.level if request.adapt else 1.0
        mean, variance = scale * mean, scale * variance
        spreads = replay.spreads(mean, variance, request.level) if request.adapt else 0.0
    if quota.per_sender:
        ranked = ranked[np.argsort(ranked.sender, kind="stable")]
    table = basis.pair_table(ranked.sender, ranked.receiver, ordered=bool(quota.per_sender))
    table = table.assign(
        probability=-np.expm1(-kinds.mixed(scale * ranked.score)),
        expected=scale * ranked.values[:, 0],
    )

    # The rates were themselves estimated from a count, over the fitted window.
    variance *= 1 + length / result.log.duration
    variance += spreads * mean**2
    low, high = (quantiles(mean, variance, (1 + side * request.level) / 2) for side in (-1, 1))
    volumes = history.nodes.table({"expected": mean, "low": low, "high": high})
    overall = float(mean[-1]), int(low[-1]), int(high[-1])
    return Forecast(
        table, volumes, clock, now, length, overall, basis.n_new_nodes, basis.adapted, basis.notes
    )


def _survey(
    shard: Shard, expectations: tuple[Expectation, Expectation], kinds: PairKinds, quota: Quota
) -> tuple[RankedPairs, np.ndarray]:
    """A shard's likeliest pairs, and (block pairs, 4): what its pairs' pasts add to each
    statistic."""
    (model, unmet), parts = expectations, []
    for known in model.known_pairs(shard):
        (rows, factor), added = kinds.with_a_past(model, known), known.added
        if not kinds.alike:
            ends, added = (known.sender[rows], known.receiver[rows]), np.zeros_like(added)
            added[rows] = known.added[rows] * factor[:, None]
            more = factor * model.without_past(*ends, MEAN) - unmet.without_past(*ends, MEAN)
            added[rows, MEAN:] += more[:, None]
        sums = [np.bincount(known.block_pair, x, model.nodes.pairs.n_rows) for x in added.T]
        parts.append((likeliest_known(model, known, rows, factor, quota), np.column_stack(sums)))
    return _merge(parts, quota)


def _merge(
    parts: list[tuple[RankedPairs, np.ndarray]], quota: Quota
) -> tuple[RankedPairs, np.ndarray]:
    ranked, sums = zip(*parts, strict=True)
    return merge_ranked(list(ranked), quota), np.sum(sums, axis=0)
