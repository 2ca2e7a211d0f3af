"""Simulated logs with known blocks, in memory or in parallel to Parquet."""

from dataclasses import dataclass, field
from math import ceil
from typing import Any

import fsspec
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from chipdask.engine import Engine, Parcels, Step, call, exchange, share
from chipdask.errors import InputError
from chipdask.read import Clock
from chipdask.simulation.world import World

FILE_ROWS = 2_000_000
PILOT_CONVERSATIONS = 20_000
MOST_EVENTS = 1e12
MOST_IN_ORDER = 10_000_000
"""The events of a model that is drawn in one task, at about 500 bytes each."""
BLOCKS_FILE = "_blocks.parquet"
"""The underscore makes Parquet readers pass over it, so that the folder reads as one log."""


@dataclass(frozen=True)
class Simulation:
    """A seeded log that has not been drawn yet.

    Attributes
    ----------
    blocks : pandas.Series
        The true block of every node, including those that end up with no event.
    """

    blocks: pd.Series
    _world: World = field(repr=False)
    _seed: int
    _clock: Clock | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        if not 0 < self._world.duration < np.inf:
            raise InputError(f"The duration must be a positive number, not {self._world.duration}.")

    def to_pandas(self) -> pd.DataFrame:
        """The events in time order, with the columns `sender`, `receiver` and `time`."""
        engine = Engine.current()
        return pa.concat_tables(engine.fetch_all(self._tables(engine))).to_pandas()

    def to_parquet(self, folder: Any, *, storage_options: dict[str, Any] | None = None) -> int:
        """Write the events, in time order, and `_blocks.parquet` to a new or empty folder.

        Returns the number of events. Each worker writes its own files.
        """
        fs, root = fsspec.url_to_fs(str(folder), **(storage_options or {}))
        if fs.isfile(root) or (fs.exists(root) and fs.ls(root)):
            raise InputError(f"{root} is not an empty folder; name a new one.")
        engine = Engine.current()
        tables = self._tables(engine)
        fs.makedirs(root, exist_ok=True)
        paths = [f"{root}/part-{number:06d}.parquet" for number in range(len(tables))]
        written = [call(_write, t, fs, path) for t, path in zip(tables, paths, strict=True)]
        n_events = sum(engine.fetch_all(written))
        truth = pa.Table.from_pandas(self.blocks.reset_index(), preserve_index=False)
        _write(truth, fs, f"{root}/{BLOCKS_FILE}")
        return n_events

    def _tables(self, engine: Engine) -> list[Step]:
        """Draw equal shares of the conversations, then exchange their events by time."""
        edges = np.empty(0) if self._world.in_order else self._file_edges()
        n_files = len(edges) + 1
        world, ids = share(self._world), share(pa.array(self.blocks.index.get_level_values(-1)))
        drawn = [call(_draw, world, edges, self._seed, part) for part in range(n_files)]
        arrivals = exchange(engine, drawn, n_files)
        return [call(_to_table, runs, ids, self._clock) for runs in arrivals]

    def _file_edges(self) -> np.ndarray:
        """The times between files of about `FILE_ROWS` events, from a small draw."""
        pilot_share = min(1.0, PILOT_CONVERSATIONS / max(self._world.conversations, 1.0))
        rng = np.random.default_rng([self._seed, 1])
        pilot = self._world.draw(pilot_share, rng, 10 * FILE_ROWS).time
        expected = len(pilot) / pilot_share
        if expected > MOST_EVENTS:
            raise InputError(f"These settings would give about {expected:.0e} events; lower mu.")
        n_files = max(1, ceil(expected / FILE_ROWS - 0.25))
        return np.quantile(pilot, np.arange(1, n_files) / n_files) if n_files > 1 else pilot[:0]


def _draw(world: World, edges: np.ndarray, seed: int, part: int) -> Parcels:
    rng = np.random.default_rng([seed, 2, part])
    events = world.draw(
        1 / (len(edges) + 1), rng, MOST_IN_ORDER if world.in_order else 50 * FILE_ROWS
    )
    order = np.argsort(events.time)
    pair, time = (events.sender.astype(np.int64) << 32) | events.receiver, events.time[order]
    bounds = np.concatenate([[0], np.searchsorted(time, edges), [len(time)]])
    return Parcels(np.column_stack([pair[order], time.view(np.int64)]), bounds)


def _to_table(runs: list[np.ndarray], ids: pa.Array, clock: Clock | None) -> pa.Table:
    records = np.concatenate(runs)
    time = records[:, 1].view(np.float64)
    order = np.argsort(time, kind="stable")
    pair, time = records[order, 0], time[order]
    column = pa.array(time + (clock.origin if clock else 0))
    if clock and clock.dated:
        micros = np.rint(time * 1e6).astype(np.int64) + clock.origin * 10**6
        column = pa.array(micros, pa.timestamp("us", "UTC"))
    ends = {"sender": ids.take(pair >> 32), "receiver": ids.take(pair & 0xFFFFFFFF)}
    return pa.table({**ends, "time": column})


def _write(table: pa.Table, fs: fsspec.AbstractFileSystem, path: str) -> int:
    with fs.open(path, "wb") as file:
        pq.write_table(table, file)
    return table.num_rows
