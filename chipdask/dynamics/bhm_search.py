"""The block Hawkes model's local search, which tries every node in every block."""

import numpy as np

from chipdask.dynamics import bhm_kernels
from chipdask.dynamics.bhm import fit_bhm
from chipdask.dynamics.counts import Counts
from chipdask.dynamics.streams import row_for_each_event
from chipdask.engine import call, stage
from chipdask.shard import Shard, ShardedLog

MOST_NODES, MOST_EVENTS, MOST_BLOCKS = 500, 20_000, 50
"""Each trial reads every event, so a sweep costs nodes times blocks times events."""
MOST_SWEEPS = 20


def why_too_large(log: ShardedLog, k: int) -> str | None:
    if log.receiving is not None:
        return "The block Hawkes model's local search does not keep two sides apart"
    if log.n_nodes <= MOST_NODES and log.n_events <= MOST_EVENTS and k <= MOST_BLOCKS:
        return None
    return (
        f"The block Hawkes model's local search takes at most {MOST_NODES} nodes, {MOST_EVENTS:,} "
        f"events and {MOST_BLOCKS} blocks, and this fit has {log.n_nodes:,}, {log.n_events:,} and "
        f"{k}"
    )


def local_search(log: ShardedLog, labels: np.ndarray, k: int) -> np.ndarray:
    """Sweep and refit in turn, for as long as the likelihood rises."""
    with stage("refine"):
        (events,) = log.engine.hold([call(_in_time_order, log.shards, log.start)])
        best, best_value = labels, -np.inf
        for _ in range(MOST_SWEEPS):
            counts = Counts.of(log, labels)
            fit = fit_bhm(counts, paper=True)
            if fit.log_likelihood <= best_value + 1e-6:
                break
            best, best_value = labels, fit.log_likelihood
            # A block pair with no bursts yet has no decay of its own to try them with.
            m, beta = fit.columns["m"], fit.columns["beta"]
            usual = np.exp(np.average(np.log(beta), weights=counts.events))
            beta = np.where(m > 0.01, beta, usual)
            model = (np.clip(m, 0.2, 0.95), beta, float(log.duration), log.undirected)
            labels = log.engine.fetch(call(_sweep, events, labels.astype(np.int64), model))
    return best.astype(np.int32)


def _sweep(events: tuple[np.ndarray, ...], labels: np.ndarray, model: tuple) -> np.ndarray:
    return bhm_kernels.sweep(events, labels, model)


def _in_time_order(shards: list[Shard], start: float) -> tuple[np.ndarray, ...]:
    shards = [row_for_each_event(shard) for shard in shards]
    runs = np.concatenate([np.column_stack([s.low, s.high, s.high, s.low]) for s in shards])
    lengths = np.concatenate([s.counts.ravel() for s in shards])
    sender, receiver = np.repeat(runs.reshape(-1, 2), lengths, axis=0).T
    time = np.concatenate([shard.time for shard in shards]) - start
    order = np.argsort(time, kind="stable")
    return sender[order], receiver[order], time[order]
