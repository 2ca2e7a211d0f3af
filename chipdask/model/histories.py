"""Another log, read and matched to a fitted model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from chipdask.errors import InputError, option
from chipdask.intensity import History, Intensity, Nodes
from chipdask.model.known_blocks import comparable
from chipdask.model.result import Result
from chipdask.read import Clock, EventLog, read_events
from chipdask.shard import ShardedLog, shard_log

_ID_OPTIONS = {"two_sided": False, "literal_ids": True, "receiver_separator": None}
"""What decides how ids are read, and how each stood before results recorded it."""


def read_history(result: Result, source: Any, **options: Any) -> EventLog:
    """Open a log with its ids read as the fitted log's were, unless the options say otherwise."""
    if isinstance(source, EventLog):
        return source
    fitted = {name: result.log.source.get(name, then) for name, then in _ID_OPTIONS.items()}
    if options.get("receiver_separator"):
        del fitted["literal_ids"]
    options |= {name: value for name, value in fitted.items() if not _given(options, name)}
    return read_events(source, **options)


def _given(options: dict[str, Any], name: str) -> bool:
    return options.get(name) is not None if name == "two_sided" else bool(options.get(name))


def shard_history(result: Result, events: EventLog) -> ShardedLog:
    if events.two_sided != result.two_sided:
        raise InputError(
            f"The model is {'two' if result.two_sided else 'one'}-sided and this log was not read "
            f"so; read it with {option('two_sided', result.two_sided)}."
        )
    clock_of(result, events.clock)
    return shard_log(events, result.undirected)


def clock_of(result: Result, clock: Clock) -> Clock:
    """A history's clock, checked against the model's, whose unit it takes if it has none."""
    result.log.clock.shift_from(clock)
    unit = clock.seconds_per_unit or result.log.shown_clock.seconds_per_unit
    return replace(clock, seconds_per_unit=unit)


def history_of(result: Result, log: ShardedLog, others: pd.Index | None = None) -> History:
    """`others` are further ids, with no events, that are to have codes too."""
    if unit := log.clock.seconds_per_unit or result.log.clock.seconds_per_unit:
        log = replace(log, clock=replace(log.clock, seconds_per_unit=unit))
    nodes = joined_nodes(result.intensity, result.nodes.index, log.ids, others)
    return result.intensity.given(log, nodes)


def joined_nodes(
    intensity: Intensity, fitted: pd.Index, ids: pd.Index, others: pd.Index | None = None
) -> Nodes:
    """A log's nodes, then those that only the model knows, then any others."""
    if others is None and fitted.equals(ids):
        return intensity.nodes(ids)
    for more in (fitted,) if others is None else (fitted, others):
        more, ids = comparable(more, ids)
        ids = ids.append(more[~more.isin(ids)].unique())
    rows = np.full(len(ids), -1)
    rows[ids.get_indexer(comparable(fitted, ids)[0])] = np.arange(len(fitted))
    return intensity.nodes(ids, rows)
