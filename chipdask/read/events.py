"""The way in: find a log, settle how to read it, and plan its tasks."""

import glob
import os
from functools import partial
from typing import Any

import dask
import pandas as pd
import pyarrow as pa

from chipdask.errors import InputError
from chipdask.read.cleaning import read_pieces
from chipdask.read.clock import Clock
from chipdask.read.frames import FrameTable
from chipdask.read.log import EventLog
from chipdask.read.options import Options
from chipdask.read.table import Rules
from chipdask.read.times import Notation
from chipdask.read.units import unit_seconds


def _load(path: str) -> pd.DataFrame:
    if os.path.isdir(path) or "*" in path:
        paths = sorted(glob.glob(path if "*" in path else f"{path}/*.parquet"))
        return pd.concat(map(_load, paths))
    if not os.path.exists(path):
        raise InputError(f"{path} does not exist.")
    if path.endswith(".parquet"):
        return pd.read_parquet(path)
    frame = pd.read_csv(path)
    if "sender" in frame:
        return frame
    return pd.read_csv(path, names=["sender", "receiver", "time"])


def read_events(source: Any, **choices: Any) -> EventLog:
    """Open a log of events."""
    if isinstance(source, EventLog):
        return source
    options = Options(**choices)
    if hasattr(source, "dask"):
        source = source.compute()
    if not isinstance(source, pd.DataFrame):
        paths = source if isinstance(source, list | tuple) else [source]
        source = pd.concat([_load(str(path)) for path in paths])
    table = FrameTable(source)
    names = {role: getattr(options, role) or role for role in ("sender", "receiver", "time")}
    positions = tuple(table.names.index(name) for name in names.values())
    kind = table.sample(positions[2]).type
    clock = Clock(0, False, unit_seconds(options.time_unit) if options.time_unit else None)
    if not (pa.types.is_integer(kind) or pa.types.is_floating(kind)):
        clock = Clock(0, True, 1.0)
    start, end = (None if at is None else clock.offset(at) for at in (options.start, options.end))
    rules = Rules(Notation(clock), start, end, options.skip_bad_rows)
    parts = tuple(
        dask.delayed(partial(read_pieces, [piece], rules), pure=False)()
        for piece in table.pieces(positions, rules)
    )
    about = {"sources": ["frame"], "n_files": 0, "format": "", "columns": names, "notes": []}
    return EventLog(parts, len(source), clock, start, end, options.drop_duplicates, about)
