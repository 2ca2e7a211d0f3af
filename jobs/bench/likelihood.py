"""One likelihood pass against the textbook loop, compiled, on the same events and one core."""

import math
import time
from collections.abc import Callable
from pathlib import Path
from statistics import median

import numba
import numpy as np

import chipdask
from chipdask.dynamics.counts import Counts
from chipdask.dynamics.hawkes import sum_stream
from chipdask.dynamics.hawkes_kernels import SPREAD, VALUE
from chipdask.dynamics.streams import Streams, lay_out
from chipdask.shard import shard_log

MU, M, BETA = 2e-6, 0.7, 0.4


@numba.njit
def plain_loop(bounds: np.ndarray, times: np.ndarray, end: float) -> float:
    value = 0.0
    for run in range(len(bounds) - 1):
        level = 0.0
        for event in range(bounds[run], bounds[run + 1]):
            if event > bounds[run]:
                level = math.exp(-BETA * (times[event] - times[event - 1])) * (level + 1)
            value += math.log(MU + M * BETA * level)
            value += M * (math.exp(-BETA * (end - times[event])) - 1)
    return value


def compare(path: Path, repeats: int) -> dict[str, float]:
    """Nanoseconds an event for each way, and the values' relative difference."""
    log = shard_log(chipdask.read_events(path))
    labels = np.zeros(log.n_nodes, np.int32)
    layout = Streams.of(Counts.of(log, labels), strict=False).layout
    assert layout is not None
    shards, cell = log.engine.fetch_all(log.shards), np.zeros(1, np.int64)
    streams, parameters = [lay_out(shard, layout) for shard in shards], np.array([[MU, M, BETA]])

    def fast(depth: int) -> float:
        return sum(sum_stream(stream, cell, parameters, log.end, depth)[0, 0] for stream in streams)

    def plain() -> float:
        return sum(plain_loop(shard.bounds, shard.time, log.end) for shard in shards)

    ways: dict[str, Callable[[], object]] = {
        "plain loop": plain,
        "pass": lambda: fast(VALUE),
        "pass with derivatives and errors": lambda: fast(SPREAD),
        "laying out": lambda: [len(lay_out(shard, layout).time) for shard in shards],
    }
    difference = abs(fast(VALUE) / plain() - 1)
    rounds = [{name: _seconds(way) for name, way in ways.items()} for _ in range(max(repeats, 5))]
    costs = {name: median(r[name] for r in rounds) / log.n_events * 1e9 for name in ways}
    return {**costs, "difference": difference}


def _seconds(work: Callable[[], object]) -> float:
    began = time.perf_counter()
    work()
    return time.perf_counter() - began
