"""Counts in a recent window, set against the forecast that was possible when it began."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from chipdask.engine import stage
from chipdask.errors import InputError, option, warn
from chipdask.forecast.basis import Basis
from chipdask.forecast.cascades import COVARIANCE, MEAN, VARIANCE
from chipdask.forecast.count_law import log_tails
from chipdask.forecast.expectation import Expectation
from chipdask.forecast.likeliest import Quota, RankedPairs, best_rows, merge_ranked
from chipdask.intensity import Window
from chipdask.model.histories import clock_of, shard_history
from chipdask.model.result import Result
from chipdask.read import Clock, EventLog
from chipdask.settings import check_choice, check_count
from chipdask.shard import Shard, ShardedLog


@dataclass(frozen=True)
class Anomalies:
    pairs: pd.DataFrame
    nodes: pd.DataFrame
    """As `anomalies` returns them."""
    clock: Clock
    since: float
    until: float
    """The window, in offsets on the clock."""
    n_events: int
    expected: float
    """In the window, over all pairs."""
    n_nodes: int
    n_pairs: int
    """How many could have been listed, silent ones included."""
    n_new_nodes: int


def anomalies(
    result: Result,
    events: EventLog,
    since: Any,
    *,
    top: int = 1000,
    by: str = "pair",
    adapt: bool = True,
) -> pd.DataFrame:
    """The `top` pairs, or nodes, whose events from `since` on are the most surprisingly many."""
    check_choice("What to score (by)", by, ("pair", "node"))
    found = read_and_score(result, events, since, top=top, adapt=adapt)
    return found.pairs if by == "pair" else found.nodes


def read_and_score(
    result: Result, events: EventLog, since: Any, *, top: int, adapt: bool = True
) -> Anomalies:
    """`score_log`, with any mistake in the request found before the log is read."""
    _understand(result, events.clock, since, top)
    return score_log(result, shard_history(result, events), since, top=top, adapt=adapt)


def score_log(
    result: Result, log: ShardedLog, since: Any, *, top: int = 1000, adapt: bool = True
) -> Anomalies:
    """Both tables, for the window from `since` to the log's end, both included.

    Without `adapt` the expectations are the model's alone, with no habits learnt from the history.
    """
    clock, cut = _understand(result, log.clock, since, top)
    length = _time_covered(log, max(cut, log.start))
    if length <= 0:
        raise InputError(
            f"{option('since')} is {clock.show(cut)}, but the log ends at {clock.show(log.end)}, "
            "which leaves no time to score; give an earlier one."
        )
    if cut <= log.start:
        cut = log.start
        warn(
            f"The log has no events before {option('since')}, so every pair is scored as if it "
            "had never been active; include earlier events to allow for what is usual."
        )
    with stage("score"):
        basis = Basis.of(result, log, cut, adapt)
        history = basis.history
        warped = history.warp.at(cut), history.warp.length(cut, length)
        expectation = Expectation.of(Window(history, *warped, basis.intensity.terms))
        parts = log.engine.fetch_all(history.over_shards(_survey, expectation, top))
        ranked = merge_ranked([part[0] for part in parts], Quota(top))
        observed, mean, variance = np.sum([part[1] for part in parts], axis=0).T
        sides = 1 if log.undirected else 2
        mean = mean + expectation.nodes_without_past(MEAN)[:sides].sum(axis=0)
        variance = variance + expectation.nodes_without_past(COVARIANCE)[:sides].sum(axis=0)
    pairs = basis.pair_table(ranked.sender, ranked.receiver)
    pairs = pairs.assign(**_verdicts(ranked.values[:, 0], ranked.values[:, 1], ranked.score))
    active = np.flatnonzero(observed)
    score = -log_tails(observed[active], mean[active], variance[active])
    rows = best_rows(active, active, score, Quota(top))
    codes = active[rows]
    nodes = history.nodes.ids[codes].to_frame(index=False).assign(block=history.nodes.labels[codes])
    nodes = nodes.assign(**_verdicts(observed[codes], mean[codes], score[rows]))
    n_nodes = len(observed)
    return Anomalies(
        pairs=pairs,
        nodes=nodes,
        clock=clock,
        since=cut,
        until=log.end,
        n_events=round(observed.sum() / 2),
        expected=float(mean.sum() / 2),
        n_nodes=n_nodes,
        n_pairs=n_nodes * (n_nodes - 1) // (2 if log.undirected else 1),
        n_new_nodes=basis.n_new_nodes,
    )


def _understand(result: Result, clock: Clock, since: Any, top: int) -> tuple[Clock, float]:
    result.of_pairs("forecast or score")
    check_count("The number of rows (top)", top)
    clock = clock_of(result, clock)
    return clock, clock.offset(since)


def _time_covered(log: ShardedLog, cut: float) -> float:
    """From `cut` to the end. On a coarse clock, such as whole days, all the last tick counts."""
    tick, ticks = log.resolution, log.duration / log.resolution
    if 1.5 < ticks < 1e6 and abs(ticks - round(ticks)) < 1e-4:
        return tick * (np.floor((log.end - cut) / tick + 1e-4) + 1)
    return log.end - cut


def _survey(shard: Shard, expectation: Expectation, top: int) -> tuple[RankedPairs, np.ndarray]:
    """The most surprising pairs; and (nodes, 3): events, and the mean and variance that pasts
    add."""
    parts, sums = [], np.zeros((len(expectation.nodes), 3))
    for known in expectation.known_pairs(shard):
        observed = known.between(expectation.start, np.inf)
        for column, values in enumerate((observed, *known.added[:, [MEAN, COVARIANCE]].T)):
            for ends in (known.sender, known.receiver):
                sums[:, column] += np.bincount(ends, values, len(sums))
        active = np.flatnonzero(observed)
        sender, receiver = known.sender[active], known.receiver[active]
        mean, variance = (
            expectation.without_past(sender, receiver, statistic) + known.added[active, statistic]
            for statistic in (MEAN, VARIANCE)
        )
        score = -log_tails(observed[active], mean, variance)
        parts.append(
            RankedPairs(sender, receiver, score, np.column_stack([observed[active], mean]))
        )
    return merge_ranked(parts, Quota(top)), sums


def _verdicts(observed: np.ndarray, mean: np.ndarray, score: np.ndarray) -> dict[str, np.ndarray]:
    return {
        "observed": observed.astype(np.int64),
        "expected": mean,
        "p_value": np.exp(-score),
        "surprise": np.abs(score) / np.log(10),
    }
