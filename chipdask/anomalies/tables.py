"""From a request to the three tables and the findings."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from chipdask.anomalies.by_habits import judge_by_habits
from chipdask.anomalies.by_model import judge_by_model
from chipdask.anomalies.details import details
from chipdask.anomalies.findings import TABLES, Anomalies, Finding, Past, Verdict
from chipdask.anomalies.ranking import EXPECTED, FALSE_DISCOVERIES, REASON, REASONS, UP, Ranking
from chipdask.anomalies.windows import Windows
from chipdask.engine import stage
from chipdask.errors import InputError, option, warn
from chipdask.forecast.basis import Basis
from chipdask.forecast.likeliest import Quota
from chipdask.forecast.tables import TOP, check_room
from chipdask.model.histories import clock_of, shard_history
from chipdask.model.result import Result
from chipdask.read import Clock, EventLog
from chipdask.settings import check_choice, check_count, check_switch
from chipdask.shard import ShardedLog

DIRECTIONS = ("up", "down", "both")
MOST_FINDINGS = {"nodes": 4, "pairs": 2, "block_pairs": 1}
"""For a first look. An incident often shows in all three tables, and a node says most about it."""


@dataclass(frozen=True)
class _Request:
    clock: Clock
    since: float
    until: float | None
    top: int
    direction: str
    adapt: bool

    @classmethod
    def checked(
        cls,
        result: Result,
        clock: Clock,
        since: Any,
        *,
        until: Any = None,
        top: int = TOP,
        direction: str = "up",
        adapt: bool = True,
    ) -> "_Request":
        result.of_pairs("forecast or score")
        check_count(option("top"), top)
        check_room(Quota(top), len(result.nodes))
        check_choice(option("direction"), direction, DIRECTIONS)
        check_switch("adapt", adapt)
        clock = clock_of(result, clock)
        start, stop = clock.offset(since), None if until is None else clock.offset(until)
        if stop is not None and not 0 < stop - start < 1e6 * result.log.duration:
            raise InputError(
                f"{option('until')} is {clock.show(stop)} and {option('since')} is "
                f"{clock.show(start)}, which "
                + ("leaves no time to score." if stop <= start else "is far too long a window.")
            )
        return cls(clock, start, stop, int(top), direction, adapt)


def anomalies(
    result: Result, events: EventLog, since: Any, *, by: str = "pair", **options: Any
) -> pd.DataFrame:
    """One table of `score_log`."""
    check_choice(option("by"), by, [name[:-1] for name in TABLES])
    return getattr(read_and_score(result, events, since, **options), f"{by}s")


def read_and_score(result: Result, events: EventLog, since: Any, **options: Any) -> Anomalies:
    """`score_log`, with any mistake in the request found before the log is read."""
    _Request.checked(result, events.clock, since, **options)
    return score_log(result, shard_history(result, events), since, **options)


def score_log(result: Result, log: ShardedLog, since: Any, **options: Any) -> Anomalies:
    """The window from `since` up to `until`, or else to the log's end and including that.

    Later events are not looked at. Without `adapt`, the expectations are the model's alone.
    """
    request = _Request.checked(result, log.clock, since, **options)
    clock, direction, top = request.clock, request.direction, request.top
    with stage("score"):
        n_units = log.n_nodes + result.intensity.pairs.n_rows
        windows = Windows.of(log, clock, request.since, request.until, n_units)
        if request.since <= log.start:
            warn(
                f"The log has no events before {option('since')}, so every pair is scored as if "
                "it had never been active; include earlier events to allow for what is usual."
            )
        from_habits = bool(request.adapt and windows.n_past)
        basis = Basis.of(result, log, windows.start, request.adapt and not from_habits)
        if from_habits:
            verdict = judge_by_habits(basis.history, windows, direction, top)
        else:
            verdict = judge_by_model(basis, windows, direction, top)
        facts = details(basis.history, windows, clock, verdict.rankings)
        tables = {name: _table(name, basis, verdict.rankings[name], facts[name]) for name in TABLES}
        whole = _whole(verdict, windows)
        findings = _findings(verdict, tables, windows)
    flagged, nodes = whole.q_value < FALSE_DISCOVERIES, basis.history.nodes
    return Anomalies(
        pairs=tables["pairs"],
        nodes=tables["nodes"],
        block_pairs=tables["block_pairs"],
        clock=clock,
        since=max(request.since, log.start),
        until=log.end if request.until is None else request.until,
        direction=direction,
        whole=whole,
        findings=(whole, *findings) if flagged else findings,
        n_findings={name: r.q_values()[1] for name, r in verdict.rankings.items()}
        | {"log": int(flagged)},
        n_tested={name: r.n_tested for name, r in verdict.rankings.items()} | {"log": 1},
        n_nodes=len(nodes),
        n_pairs=_n_pairs(len(nodes), nodes.receiving, log.undirected),
        n_new_nodes=int(np.count_nonzero(nodes.fitted < 0)),
        from_habits=from_habits,
    )


def _n_pairs(n_nodes: int, receiving: np.ndarray | None, undirected: bool) -> int:
    if receiving is not None:
        return int(receiving.sum()) * int((~receiving).sum())
    return n_nodes * (n_nodes - 1) // (1 + undirected)


def _table(name: str, basis: Basis, ranking: Ranking, facts: pd.DataFrame) -> pd.DataFrame:
    best, nodes = ranking.best, basis.history.nodes
    if name == "pairs":
        table = basis.pair_table(best.sender, best.receiver)
    elif name == "nodes":
        table = nodes.ids[best.sender].to_frame(index=False)
        table.columns = [*table.columns[:-1], "node"]
        table["block"] = nodes.labels[best.sender].astype(np.int64)
    else:
        a, b = (blocks[best.sender].astype(np.int64) for blocks in nodes.pairs.ends)
        table = pd.DataFrame({"sender_block": a, "receiver_block": b})
    table = table.assign(
        observed=facts["observed"],
        expected=best.values[:, EXPECTED],
        p_value=np.exp(-best.score),
        surprise=best.score / np.log(10),
        direction=np.where(best.values[:, UP], "up", "down"),
        q_value=ranking.q_values()[0],
        reason=np.array(REASONS)[best.values[:, REASON].astype(int)],
    )
    return table.join(facts.drop(columns=["observed"] + ["sent"] * (name != "nodes")))


def _whole(verdict: Verdict, windows: Windows) -> Finding:
    observed, expected = (values[-1] for values in verdict.whole)
    direction, p = "up" if observed >= expected else "down", float(np.exp(-verdict.surprise))
    past = _past(verdict.whole, windows)
    return Finding("log", {}, round(observed), float(expected), direction, p, p, past)


def _findings(
    verdict: Verdict, tables: dict[str, pd.DataFrame], windows: Windows
) -> tuple[Finding, ...]:
    found = []
    for name, most in MOST_FINDINGS.items():
        table, best = tables[name], verdict.rankings[name].best
        for n, row in enumerate(
            table[table["q_value"] < FALSE_DISCOVERIES][:most].to_dict("records")
        ):
            past = verdict.past(name, int(best.sender[n]), int(best.receiver[n]))
            past = past or (np.array([row["observed"]]), np.array([row["expected"]]))
            values = {
                x: row[x] for x in ("observed", "expected", "direction", "p_value", "q_value")
            }
            found.append(Finding(name, row, **values, past=_past(past, windows)))
    return tuple(sorted(found, key=lambda finding: -finding.row["surprise"]))


def _past(past: Past, windows: Windows) -> pd.DataFrame:
    starts = windows.starts[-len(past[0]) :] + windows.slack
    return pd.DataFrame(
        {"start": starts, "observed": past[0].astype(np.int64), "expected": past[1]}
    )
