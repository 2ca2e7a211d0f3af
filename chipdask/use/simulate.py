"""Simulated logs with known blocks, in memory or in parallel to Parquet."""

from dataclasses import dataclass, field
from math import ceil
from typing import TYPE_CHECKING, Any

import fsspec
import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
from numpy.typing import ArrayLike

from chipdask.dynamics.rates import Rates
from chipdask.engine import Engine, Parcels, Step, call, exchange, share
from chipdask.errors import InputError
from chipdask.read import Clock
from chipdask.settings import check_seed
from chipdask.use.cascades import World, draw_events

if TYPE_CHECKING:
    from chipdask.model.result import Result

FILE_ROWS = 2_000_000
PILOT_CONVERSATIONS = 20_000
MOST_EVENTS = 1e12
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
    _start: float = field(default=0.0, repr=False)

    def __post_init__(self) -> None:
        if not 0 < self._world.duration < np.inf:
            raise InputError(f"The duration must be a positive number, not {self._world.duration}.")
        check_seed(self._seed)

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
            raise InputError(f"{root} is not an empty folder; give --out a new one.")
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
        conversations = float(self._world.conversations.sum())
        pilot_share = min(1.0, PILOT_CONVERSATIONS / max(conversations, 1.0))
        rng = np.random.default_rng([self._seed, 1])
        pilot = draw_events(self._world, pilot_share, rng, 10 * FILE_ROWS)[2]
        expected = len(pilot) / pilot_share
        if expected > MOST_EVENTS:
            raise InputError(f"These settings would give about {expected:.0e} events; lower mu.")
        n_files = max(1, ceil(expected / FILE_ROWS - 0.25))
        edges = np.quantile(pilot, np.arange(1, n_files) / n_files) if n_files > 1 else pilot[:0]
        world, ids = share(self._world), share(pa.array(self.blocks.index))
        drawn = [call(_draw, world, edges, self._seed, part) for part in range(n_files)]
        arrivals = exchange(engine, drawn, n_files)
        return [call(_to_table, runs, ids, self._clock, self._start) for runs in arrivals]


def _draw(world: World, edges: np.ndarray, seed: int, part: int) -> Parcels:
    rng = np.random.default_rng([seed, 2, part])
    sender, receiver, time = draw_events(world, 1 / (len(edges) + 1), rng, 50 * FILE_ROWS)
    order = np.argsort(time)
    pair = (sender.astype(np.int64) << 32) | receiver
    time = time[order]
    bounds = np.concatenate([[0], np.searchsorted(time, edges), [len(time)]])
    return Parcels(np.column_stack([pair[order], time.view(np.int64)]), bounds)


def _to_table(runs: list[np.ndarray], ids: pa.Array, clock: Clock | None, start: float) -> pa.Table:
    records = np.concatenate(runs)
    time = records[:, 1].view(np.float64)
    order = np.argsort(time, kind="stable")
    pair, time = records[order, 0], time[order] + start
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


def simulate(
    *,
    n_nodes: int,
    duration: float,
    mu: ArrayLike,
    m: ArrayLike = 0.0,
    beta: ArrayLike = 1.0,
    reply: ArrayLike = 0.0,
    n_blocks: int | None = None,
    pi: ArrayLike | None = None,
    undirected: bool = False,
    random_state: int = 0,
) -> Simulation:
    """Set up an exact simulation of CHIP over the times from 0 to `duration`.

    Parameters
    ----------
    n_nodes : int
        Nodes are numbered from 0 and dealt to the blocks in random order.
    duration : float
        The length of the window.
    mu, m, beta : float, (inside, across) or array of shape (k, k)
        Baseline rate per pair, branching ratio (alpha / beta) and decay.
    reply : float, (inside, across) or array of shape (k, k)
        The expected replies from a to b to each event from b to a. They share `beta`.
    n_blocks : int, optional
        Needed unless `pi` or a matrix gives it.
    pi : array of shape (k,), optional
        The blocks' shares of the nodes. Equal by default.
    undirected : bool
        One process per unordered pair. The matrices must then be symmetric.
    random_state : int
        The same seed gives the same log, on any number of workers.

    Examples
    --------
    >>> log = simulate(n_nodes=40, n_blocks=2, duration=100, mu=(0.01, 0.001), m=0.5, beta=2)
    >>> list(log.to_pandas().columns), log.blocks.value_counts().tolist()
    (['sender', 'receiver', 'time'], [20, 20])
    """
    given = {"mu": mu, "m": m, "beta": beta, "reply": reply}
    try:
        arrays = {name: np.asarray(value, np.float64) for name, value in given.items()}
    except (TypeError, ValueError) as error:
        raise InputError(f"mu, m, beta and reply must hold numbers: {error}") from None
    if n_blocks is None:
        shapes = [len(a) for a in arrays.values() if a.ndim == 2]
        n_blocks = np.size(pi) if pi is not None else max(shapes, default=1)
    if not 1 <= n_blocks <= n_nodes or n_nodes < 2:
        raise InputError(
            f"Cannot simulate {n_blocks} blocks over {n_nodes} nodes: "
            "it takes at least two nodes, and from one block to as many as there are nodes."
        )
    mus, ms, betas, replies = (_matrix(n, a, n_blocks, undirected) for n, a in arrays.items())
    if not betas.all():
        raise InputError("beta must be above 0.")
    if undirected and replies.any():
        raise InputError("An undirected log has no replies; put them into m.")
    rates = Rates(mus, betas[..., None], ms[..., None], replies[..., None], undirected)
    check_seed(random_state)
    labels = np.random.default_rng([random_state, 0]).permutation(_deal(n_nodes, n_blocks, pi))
    blocks = pd.Series(labels, index=pd.Index(np.arange(n_nodes), name="node"), name="block")
    return Simulation(blocks, World(rates, labels, duration), random_state)


def simulation_like(result: "Result", duration: Any, seed: int) -> Simulation:
    """A simulation of a fitted model, over its own nodes and from its own start."""
    log = result.log
    length = log.duration if duration is None else log.clock.duration(duration)
    world = World(result.timed_rates("simulate"), result.labels, length)
    return Simulation(result.nodes["block"].copy(), world, seed, log.clock, log.start)


def _matrix(name: str, value: np.ndarray, k: int, symmetric: bool) -> np.ndarray:
    if value.shape == (2,):
        value = np.where(np.eye(k, dtype=bool), value[0], value[1])
    if value.shape not in {(), (1,), (k, k)}:
        raise InputError(
            f"{name} must be one number, two (inside and across blocks) or a {k} by {k} matrix."
        )
    if not (np.isfinite(value) & (value >= 0)).all():
        raise InputError(f"{name} must be finite and not negative.")
    matrix = np.broadcast_to(value, (k, k)).copy()
    if symmetric and not np.array_equal(matrix, matrix.T):
        raise InputError(f"{name} must be symmetric for an undirected log.")
    return matrix


def _deal(n_nodes: int, k: int, pi: ArrayLike | None) -> np.ndarray:
    shares = np.ones(k) if pi is None else np.asarray(pi, np.float64)
    if shares.shape != (k,) or not (np.isfinite(shares) & (shares > 0)).all():
        raise InputError(f"pi must be {k} positive shares, one for each block.")
    ends = np.rint(np.cumsum(shares) / shares.sum() * n_nodes).astype(np.int64)
    return np.repeat(np.arange(k), np.diff(ends, prepend=0))
