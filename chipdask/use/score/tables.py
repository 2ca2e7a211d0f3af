"""Counts in a recent window, set against the forecast that was possible when it began."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from chipdask.engine import stage
from chipdask.errors import InputError, warn
from chipdask.model.result import Result
from chipdask.read import Clock, EventLog
from chipdask.settings import check_choice, check_count
from chipdask.shard import ShardedLog, shard_log
from chipdask.use.outlook import (
    COVARIANCE,
    MEAN,
    VARIANCE,
    History,
    Outlook,
    Prospects,
    Silence,
    clock_of,
    usable_rates,
)
from chipdask.use.outlook.counts import log_tails
from chipdask.use.outlook.leaders import Leaders, best_rows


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
    result: Result, events: EventLog, since: Any, *, top: int = 1000, by: str = "pair"
) -> pd.DataFrame:
    """The `top` pairs, or nodes, whose events from `since` on are the most surprisingly many."""
    check_choice("What to score (by)", by, ("pair", "node"))
    found = read_and_score(result, events, since, top=top)
    return found.pairs if by == "pair" else found.nodes


def read_and_score(result: Result, events: EventLog, since: Any, *, top: int) -> Anomalies:
    """`score_log`, with any mistake in the request found before the log is read."""
    _understand(result, events.clock, since, top)
    return score_log(result, shard_log(events, result.rates.undirected), since, top=top)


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
            f"--since is {clock.show(cut)}, but the log ends at {clock.show(log.end)}, "
            "which leaves no time to score; give an earlier one."
        )
    if cut <= log.start:
        cut = log.start
        warn(
            "The log has no events before --since, so every pair is scored as if it had never "
            "been active; include earlier events to allow for habits and running conversations."
        )
    with stage("score"):
        history = History.of(result, log, adapt)
        outlook = Outlook.of(history, cut, length)
        silence = outlook.silence(cut)
        leaders, sums = outlook.survey(silence, cut, np.inf, top, _most_surprising, _sum_by_node)
        pairs = history.pair_table(leaders.sender, leaders.receiver)
        counts, expected = leaders.values.T
        pairs = pairs.assign(**_verdicts(counts, expected, leaders.score))
        observed = sums[:, 0]
        mean = sums[:, 1] + _silent_node_totals(history, silence, MEAN)
        variance = sums[:, 2] + _silent_node_totals(history, silence, COVARIANCE)
        nodes = _node_table(history, observed, mean, variance, top)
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
        n_new_nodes=history.nodes.n_new,
    )


def _understand(result: Result, clock: Clock, since: Any, top: int) -> tuple[Clock, float]:
    usable_rates(result)
    check_count("The number of rows (top)", top)
    clock = clock_of(result, clock)
    return clock, clock.offset(since)


def _time_covered(log: ShardedLog, cut: float) -> float:
    """From `cut` to the end. On a coarse clock, such as whole days, all the last tick counts."""
    tick, ticks = log.resolution, log.duration / log.resolution
    if 1.5 < ticks < 1e6 and abs(ticks - round(ticks)) < 1e-9:
        return tick * (np.floor((log.end - cut) / tick + 1e-9) + 1)
    return log.end - cut


def _most_surprising(prospects: Prospects, top: int) -> Leaders:
    active = np.flatnonzero(prospects.observed)
    sender, receiver = prospects.sender[active], prospects.receiver[active]
    observed, mean = prospects.observed[active], prospects.statistic(MEAN, active)
    score = -log_tails(observed.astype(np.float64), mean, prospects.statistic(VARIANCE, active))
    rows = best_rows(sender, receiver, score, top)
    values = np.column_stack([observed[rows], mean[rows]])
    return Leaders(sender[rows], receiver[rows], score[rows], values)


def _sum_by_node(prospects: Prospects) -> np.ndarray:
    """(nodes, 3): events, and what the pairs' histories add to their mean and variance."""
    n_nodes = len(prospects.silence.labels)
    sums = [
        np.bincount(prospects.sender, column, n_nodes)
        + np.bincount(prospects.receiver, column, n_nodes)
        for column in (prospects.observed, prospects.added[:, MEAN], prospects.added[:, COVARIANCE])
    ]
    return np.column_stack(sums)


def _silent_node_totals(history: History, silence: Silence, statistic: int) -> np.ndarray:
    """A silent statistic, summed over the pairs that each node is in."""
    base, labels = silence.base[..., statistic], silence.labels
    sending, receiving = silence.factors.T
    with_itself = sending * receiving * base[labels, labels]
    sent = sending * (base @ history.nodes.by_class(receiving))[labels] - with_itself
    received = receiving * (history.nodes.by_class(sending) @ base)[labels] - with_itself
    return np.maximum(sent if history.log.undirected else sent + received, 0)


def _node_table(
    history: History, observed: np.ndarray, mean: np.ndarray, variance: np.ndarray, top: int
) -> pd.DataFrame:
    active = np.flatnonzero(observed)
    score = -log_tails(observed[active], mean[active], variance[active])
    rows = best_rows(active, active, score, top)
    nodes, codes = history.nodes, active[rows]
    table = pd.DataFrame({"node": nodes.ids[codes], "block": nodes.blocks(codes)})
    return table.assign(**_verdicts(observed[codes], mean[codes], score[rows]))


def _verdicts(observed: np.ndarray, mean: np.ndarray, score: np.ndarray) -> dict[str, np.ndarray]:
    return {
        "observed": observed.astype(np.int64),
        "expected": mean,
        "p_value": np.exp(-score),
        "surprise": np.abs(score) / np.log(10),
    }
