"""Time-rescaling residuals for every block pair, from a sample of a large log."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from chipdask.checks import kernels
from chipdask.checks.binned_matrix import Totals
from chipdask.checks.kernels import EXPECTED, N_CLASSES, OBSERVED, QUANTILES
from chipdask.checks.significance import LEAST_EVENTS, judge, verdicts
from chipdask.dynamics.rates import Rates
from chipdask.engine import Step, call, share, total
from chipdask.matrix.tiles import compact
from chipdask.shard import Shard, ShardedLog

SAMPLE_EVENTS = 1_000_000
"""Beyond this many events, about this many are checked."""
KEPT_EVENTS = 1_000
KEPT_PAIRS = 200
"""However large the log, a block pair keeps about this many of its events and of its pairs."""
PASS_WIDTH = 50_000
"""The block pairs that one pass takes, which bounds each shard's sums at 24 MB."""


@dataclass(frozen=True)
class _Pass:
    """Some block pairs to check. Every array but `labels` and `slot` has a row for each."""

    labels: np.ndarray
    slot: np.ndarray
    """int32, (k, k): a block pair's row, or -1."""
    undirected: bool
    window: tuple[float, float]
    shares: np.ndarray
    mu: np.ndarray
    terms: np.ndarray


def residual_tables(
    log: ShardedLog,
    labels: np.ndarray,
    rates: Rates,
    totals: Totals,
    activity: pd.DataFrame,
    seed: int,
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The test of each block pair, and the classes of wait summed over those tested."""
    k = rates.n_blocks
    senders, receivers = np.triu_indices(k) if log.undirected else np.divmod(np.arange(k * k), k)
    events = totals.events[senders, receivers]
    timed = np.isfinite(rates.decays).all(axis=2)[senders, receivers]
    tested = np.flatnonzero(timed & (events >= LEAST_EVENTS))
    columns = {"n_checked": np.zeros(len(events), np.int64)}
    for name in ("statistic", "df", "p_value", "misfit"):
        columns[name] = np.full(len(events), np.nan)
    pooled = np.zeros((N_CLASSES, 4))
    for first in range(0, len(tested), PASS_WIDTH):
        rows = tested[first : first + PASS_WIDTH]
        cells = senders[rows], receivers[rows]
        plan = _plan(log, labels, rates, totals, cells)
        if rates.merged:
            sums = _merged_sums(log, plan, totals.pairs[cells], activity)
        else:
            sums = _pair_sums(log, plan, (totals.pairs - totals.met)[cells], seed)
        pooled += np.tensordot(1 / plan.shares, sums, axes=1)
        for name, values in judge(sums).items():
            columns[name][rows] = values

    names = {"sender_block": senders, "receiver_block": receivers}
    residuals = pd.DataFrame({**names, "n_events": events.astype(np.int64), **columns})
    residuals["verdict"] = verdicts(columns["p_value"], columns["misfit"])
    percent = [*np.rint(100 * QUANTILES).astype(int), 100]
    classes = ["first", *(f"{percent[i]}-{percent[i + 1]}%" for i in range(len(QUANTILES)))]
    waits = {"wait": classes, "observed": pooled[:, OBSERVED], "expected": pooled[:, EXPECTED]}
    return residuals, pd.DataFrame(waits)


def _plan(
    log: ShardedLog,
    labels: np.ndarray,
    rates: Rates,
    totals: Totals,
    cells: tuple[np.ndarray, np.ndarray],
) -> _Pass:
    slot = np.full(rates.mu.shape, -1, np.int32)
    slot[cells] = np.arange(len(cells[0]))
    if log.undirected:
        slot = np.maximum(slot, slot.T)
    shares = np.maximum(SAMPLE_EVENTS / log.n_events, KEPT_EVENTS / totals.events[cells])
    if not rates.merged:
        shares = np.maximum(shares, KEPT_PAIRS / totals.met[cells])
    return _Pass(
        labels=compact(labels, rates.n_blocks),
        slot=slot,
        undirected=log.undirected,
        window=(float(log.start), float(log.end)),
        shares=np.minimum(shares, 1.0),
        mu=rates.mu[cells].astype(np.float64),
        terms=np.stack([rates.decays[cells], rates.own[cells], rates.reply[cells]], 2, dtype=float),
    )


def _pair_sums(log: ShardedLog, plan: _Pass, silent: np.ndarray, seed: int) -> np.ndarray:
    shared, salt = share(plan), int(np.random.default_rng(seed).integers(2**62))
    sums = np.array(log.engine.fetch(total([call(_waits, s, shared, salt) for s in log.shards])))
    # A silent pair is one wait for a first event, as long as the window.
    sums[:, 0, EXPECTED] += plan.shares * silent * plan.mu * log.duration
    return sums


def _waits(shard: Shard, plan: _Pass, salt: int) -> np.ndarray:
    pairs = (shard.low, shard.high, shard.bounds, shard.time)
    cells = (plan.labels, plan.slot, plan.undirected, plan.shares)
    return kernels.sum_waits(*pairs, *cells, salt, plan.window, plan.mu, plan.terms)


def _merged_sums(
    log: ShardedLog, plan: _Pass, n_pairs: np.ndarray, activity: pd.DataFrame
) -> np.ndarray:
    """A merged process cannot be sampled by pair, so a large log is checked on its beginning."""
    by_end = activity.groupby("end")["n_events"].sum()
    ends = np.interp(
        plan.shares * log.n_events,
        [0, *by_end.cumsum()],
        [log.start, *(by_end.index - float(log.clock.origin))],
    )
    ends[plan.shares == 1] = log.end
    shared, until = share(plan), share(ends)
    parts: list[Step] = [call(_beginning, shard, shared, until) for shard in log.shards]
    return log.engine.fetch(call(_merged_waits, parts, shared, until, n_pairs))


def _beginning(shard: Shard, plan: _Pass, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    a, b = plan.labels[shard.low], plan.labels[shard.high]
    slots = np.column_stack([plan.slot[a, b], plan.slot[b, a]]).repeat(np.diff(shard.bounds))
    kept = (slots >= 0) & (shard.time <= ends[slots])
    return slots[kept], shard.time[kept]


def _merged_waits(
    parts: list[tuple[np.ndarray, np.ndarray]], plan: _Pass, ends: np.ndarray, n_pairs: np.ndarray
) -> np.ndarray:
    slots, time = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    order = np.argsort(time)
    order = order[np.argsort(slots[order].astype(np.uint16), kind="stable")]
    bounds = np.searchsorted(slots[order], np.arange(len(ends) + 1))
    mu = plan.mu * n_pairs
    return kernels.sum_merged_waits(bounds, time[order], plan.window[0], ends, mu, plan.terms)
