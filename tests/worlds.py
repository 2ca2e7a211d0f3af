"""Models with known rates, logs drawn from them, and slow, obvious accounts of what follows."""

from dataclasses import replace

import numpy as np
import pandas as pd

from chipdask import read_events
from chipdask.engine import share
from chipdask.model.result import LogFacts, Result
from chipdask.model.settings import Settings
from chipdask.read import Clock
from chipdask.shard import select_events, shard_log
from tests.rates import Rates

MU = np.array([[0.012, 0.003], [0.001, 0.02]])
_M = np.array([[0.6, 0.3], [0.45, 0.5]])
_BETA = np.array([[0.5, 2.0], [0.1, 1.0]])
_BANK = np.broadcast_to([0.02, 0.5, 300.0], (2, 2, 3))
_NONE = np.empty((2, 2, 0))

RATES = {
    "chip": Rates.of_chip(MU, _M, _BETA, False),
    "poisson": Rates(MU, _NONE, _NONE, _NONE),
    "reciprocal": Rates(
        MU, _BANK, _M[..., None] * [0.1, 0.3, 0.2], _M.T[..., None] * [0.1, 0.2, 0.4]
    ),
    "replies at each direction's own pace": Rates(
        MU, _BETA[..., None], _M[..., None] / 2, _M.T[..., None] * 0.8
    ),
    "undirected": Rates.of_chip(MU + MU.T, (_M + _M.T) / 2, _BETA + _BETA.T, True),
}
GROWING = replace(RATES["reciprocal"], own=RATES["reciprocal"].own + np.array([1.2, 0, 0]))


def blocks_of(n_nodes):
    """Two blocks, dealt so that block 1 is the larger."""
    return pd.Series((np.arange(n_nodes) % 5 > 1).astype(np.int64), name="block")


def result_of(rates, blocks, duration=1e9, clock=Clock(), **settings):  # noqa: B008
    """A fit that found the truth, by default from so long a log that it has no doubt."""
    facts = LogFacts(0, 0, clock, 0.0, duration, 1.0, {}, (), {})
    settings = Settings(undirected=rates.undirected, **settings)
    nodes = blocks.rename_axis("node").to_frame()
    return Result(
        settings, facts, nodes, None, rates.intensity(blocks), 0.0, {"rule": "given"}, None, None
    )


def draw(rates, blocks, duration, seed=0):
    return rates.draw(blocks, duration, seed)


def sharded(frame, undirected=False, n_shards=3, **options):
    """A small log, in several shards all the same."""
    log = shard_log(read_events(frame, **options), undirected)
    (shard,) = log.engine.fetch_all(log.shards)
    lots = np.repeat((shard.low + shard.high) % n_shards, shard.lengths.sum(axis=1))
    parts = [share(select_events(shard, lots == lot)) for lot in range(n_shards)]
    return replace(log, shards=parts)


def futures(rates, a, b, sent, returned, horizon, n_runs, seed=0):
    """(runs, 2): one pair's counts each way, given the ages of its events, by drawing cascades."""
    rng, cells = np.random.default_rng(seed), [(a, b), (b, a)]
    ways = [0] if rates.undirected else [0, 1]
    run, way, time = [], [], []
    for d, ages in enumerate([sent, returned]):
        run.append(np.repeat(np.arange(n_runs), len(ages)))
        time.append(np.tile(-np.asarray(ages, float), n_runs))
        way.append(np.full(len(run[-1]), d))
    for d in ways:
        run.append(np.repeat(np.arange(n_runs), rng.poisson(rates.mu[cells[d]] * horizon, n_runs)))
        time.append(rng.uniform(1e-12, horizon, len(run[-1])))
        way.append(np.full(len(run[-1]), d))
    run, way, time = map(np.concatenate, (run, way, time))
    counts = np.zeros((n_runs, 2))
    while len(run):
        np.add.at(counts, (run[time > 0], way[time > 0]), 1)
        children = [(run[:0], way[:0], time[:0])]
        for d in ways:
            for q, decay in enumerate(rates.decays[cells[d]]):
                weight = np.where(way == d, rates.own[cells[d]][q], rates.reply[cells[d]][q])
                parent = np.repeat(np.arange(len(run)), rng.poisson(weight))
                born = time[parent] + rng.exponential(1 / decay, len(parent))
                kept = (born > 0) & (born <= horizon)
                children.append((run[parent[kept]], np.full(kept.sum(), d), born[kept]))
        run, way, time = map(np.concatenate, zip(*children, strict=True))
    return counts


def with_burst(frame, sender, receiver, times):
    burst = pd.DataFrame({"sender": sender, "receiver": receiver, "time": times})
    return pd.concat([frame, burst], ignore_index=True)


def uneven_log(n_nodes=60, n_events=3000, seed=0):
    """Poisson pairs over 1,000 time units, among nodes whose activity falls with their id."""
    rng = np.random.default_rng(seed)
    shares = 1 / np.arange(1, n_nodes + 1)
    sender, receiver = rng.choice(n_nodes, (2, n_events), p=shares / shares.sum())
    frame = pd.DataFrame({"sender": sender, "receiver": receiver})
    frame["time"] = rng.uniform(0, 1000, n_events)
    frame = frame[sender != receiver]
    mu = np.full((2, 2), len(frame) / 1000 / n_nodes / (n_nodes - 1))
    return frame, result_of(Rates(mu, _NONE, _NONE, _NONE), blocks_of(n_nodes))


def mu_of(result):
    return result.intensity.pairs.square(result.intensity.terms[0].mu)
