"""A fitted model's rates at given rows, and its score on given events."""

from typing import Any

import numpy as np
import pandas as pd

from chipdask.engine import stage
from chipdask.errors import InputError, option
from chipdask.intensity import Events
from chipdask.model.histories import clock_of, history_of, shard_history
from chipdask.model.known_blocks import rows_of
from chipdask.model.result import Result
from chipdask.read import Clock, EventLog
from chipdask.shard import sided_ids

COLUMNS = ("sender", "receiver", "time")


def intensity_at(result: Result, events: EventLog, queries: Any) -> pd.DataFrame:
    """The queries with `rate` and `share`, each from the events strictly before its own time."""
    intensity = result.of_pairs("give a pair's rate")
    if not isinstance(queries, pd.DataFrame) or not set(COLUMNS) <= set(queries):
        raise InputError(
            "The queries must be a pandas frame with the columns sender, receiver and time."
        )
    table = queries[list(COLUMNS)]
    if (blank := table.isna().any(axis=1)).any():
        raise InputError(f"The query in row {blank.argmax()} (from 0) has a blank id or time.")
    time = _offsets(table["time"], clock_of(result, events.clock))
    ends = [_as_ids(table[name]) for name in COLUMNS[:2]]
    asked = sided_ids(*ends) if result.two_sided else ends[0].append(ends[1])
    log = shard_history(result, events)
    with stage("score"):
        history = history_of(result, log, asked.unique()).arriving()
        sender, receiver = rows_of(history.nodes.ids, asked).astype(np.int32).reshape(2, -1)
        rate, share = intensity.rates_and_shares(history, Events.each(sender, receiver, time))
    return table.assign(rate=rate * (sender != receiver), share=share * (sender != receiver))


def _as_ids(column: pd.Series) -> pd.Index:
    """Whole numbers that pandas holds as floats, objects or categories are integers all the
    same."""
    ids = pd.Index(np.asarray(column) if column.dtype == "category" else column).infer_objects()
    whole = pd.api.types.is_numeric_dtype(ids) and bool(
        (ids % 1 == 0).all() and (abs(ids) < 2.0**63).all()
    )
    return ids.astype(np.int64) if whole else ids.astype(str)


def _offsets(times: pd.Series, clock: Clock) -> np.ndarray:
    """Whole columns of numbers and dates at once, to the very offsets that the reader gives."""
    if pd.api.types.is_integer_dtype(times):
        return (times.to_numpy(np.int64) - clock.origin).astype(np.float64)
    if pd.api.types.is_float_dtype(times):
        if not np.isfinite(offsets := times.to_numpy(np.float64) - clock.origin).all():
            raise InputError("The queries' times must be finite.")
        return offsets
    if pd.api.types.is_datetime64_any_dtype(times) and clock.dated:
        stamps = (times.dt.tz_convert(None) if times.dt.tz else times).to_numpy()
        seconds = stamps.astype("datetime64[s]")
        nanos = (stamps - seconds).astype("timedelta64[ns]").astype(np.int64)
        return (seconds.astype(np.int64) - clock.origin) + nanos / 1e9
    codes, values = pd.factorize(times)
    return np.array([clock.offset(value) for value in values], np.float64)[codes]


def score_events(result: Result, events: EventLog, since: Any = None) -> float:
    """The predictive log-likelihood of each event from `since` on, or of each of all."""
    intensity, clock = result.timed("score"), clock_of(result, events.clock)
    cut = -np.inf if since is None else clock.offset(since)
    log = shard_history(result, events)
    with stage("score"):
        score = intensity.score(history_of(result, log), max(cut, log.start))
    if np.isnan(score):
        raise InputError(
            f"{option('since')} is {clock.show(cut)}, and the log has no event from then on; "
            "give an earlier one."
        )
    return score
