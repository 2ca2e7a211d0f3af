"""How often alerts are false, and how often they find an incident, replaying logs night by night.

    python -m jobs.studies.alerts --data FOLDER [--log NAME] [--incident NAME] [--trials N]

Each log is scored with the default settings, by an adaptive model that was fitted before its first
night. Columns that begin with z are those of a rolling z-score of daily counts.
"""

import json
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from scipy import stats

from chipdask import DataWarning, read_events
from chipdask.anomalies import FALSE_DISCOVERIES, Anomalies, score_log
from chipdask.anomalies.findings import TABLES
from chipdask.model.fitting import fit_shards
from chipdask.model.result import Result
from chipdask.model.settings import Settings
from chipdask.shard import shard_log
from jobs.studies.incidents import DAY, ENDS, HOUR, INCIDENTS, Night
from jobs.studies.public_logs import TIMED, data_option

Row = dict[str, Any]

WEEKS = [0.5, 0.7, 0.9]
"""The weeks that are replayed end when these shares of a log's events have passed."""
MONDAY = 1_704_067_200
EVERY = 10**6


def public_log(path: Path) -> pd.DataFrame:
    """With whole numbers for ids, and seconds since 1970 for times."""
    events = read_events(str(path))
    frame = events.compute()
    codes = pd.factorize(frame[ENDS].to_numpy().ravel(), sort=True)[0].reshape(-1, 2)
    time = frame["time"]
    if events.clock.dated:
        time = (time - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    return pd.DataFrame(codes, columns=ENDS).assign(time=time.astype(np.int64))


def clean_log(n_days: int, seed: int, n_nodes: int = 1000) -> pd.DataFrame:
    """Four groups with hubs, lasting ties, working hours, quiet weekends and bursts."""
    rng = np.random.default_rng(seed)
    activity = np.minimum(1 + rng.pareto(1.5, n_nodes), 300)
    ties = rng.choice(n_nodes, (10 * n_nodes, 2), p=activity / activity.sum())
    inside = rng.random(len(ties)) < 0.7
    ties[inside, 1] += ties[inside, 0] % 4 - ties[inside, 1] % 4
    ties = ties[ties[:, 0] != ties[:, 1]]
    strength, hours = rng.gamma(0.5, size=len(ties)), np.arange(24 * n_days)
    rhythm = np.where(abs(hours % 24 - 13) < 6, 1, 0.1) * np.where(hours // 24 % 7 < 5, 1, 0.25)
    time = HOUR * hours.repeat(rng.poisson(0.1 * n_nodes * rhythm)).astype(float)
    time += rng.uniform(0, HOUR, len(time))
    ends, parts = ties[rng.choice(len(ties), len(time), p=strength / strength.sum())], []
    while len(time):
        parts.append(pd.DataFrame(ends, columns=ENDS).assign(time=MONDAY + time.astype(np.int64)))
        parent = np.arange(len(time)).repeat(rng.poisson(0.55, len(time)))
        time = time[parent] + rng.exponential(900, len(parent))
        ends = np.where(rng.random((len(parent), 1)) < 0.4, ends[parent, ::-1], ends[parent])
    return pd.concat(parts, ignore_index=True)


def replayed(frame: pd.DataFrame, lasts: Any, n: int, model: str) -> tuple[Result, list[Night]]:
    """The n nights up to each of some times, and a fit of what came before them all."""
    starts = sorted({int(last // DAY - back) * DAY for last in lasts for back in range(n)})
    earlier = shard_log(read_events(frame[frame["time"] < starts[0]]))
    result = fit_shards(earlier, Settings(model=model))
    return result, [Night(frame[frame["time"] < since + DAY], since) for since in starts]


def scored(result: Result, frame: pd.DataFrame, since: int, **options: Any) -> Anomalies:
    return score_log(result, shard_log(read_events(frame)), since, until=since + DAY, **options)


def false_alarms(result: Result, nights: list[Night]) -> Row:
    """Percentages of the active nodes."""
    rows = []
    for night in nights:
        nodes = scored(result, night.frame, night.since, top=EVERY).nodes
        if len(nodes):
            z = stats.norm.sf(night.z_scores("nodes")[night.nodes[0] > 0])
            rows.append(
                {
                    "weekday": night.since // DAY % 7,
                    "active": len(nodes),
                    "p": 100 * np.mean(nodes["p_value"] < 0.01),
                    "z_p": 100 * np.mean(z < 0.01),
                    "q": 100 * np.mean(nodes["q_value"] < FALSE_DISCOVERIES),
                    "z_q": 100 * np.mean(stats.false_discovery_control(z) < FALSE_DISCOVERIES),
                }
            )
    table = pd.DataFrame(rows)
    worst = table.groupby("weekday")[["p", "z_p"]].mean().max().add_suffix("_worst_weekday")
    return {**table.drop(columns="weekday").median(), **worst}


def planted(result: Result, nights: list[Night], n_trials: int, only: str | None) -> Iterator[Row]:
    """How often each incident is in the top ten, of all and of the clear ones, which are not thin.
    Nights under half the median's events are left out, as a weekend's silence is no incident."""
    totals = np.array([night.today.sum() for night in nights])
    working = [night for night, n in zip(nights, totals, strict=True) if n > np.median(totals) / 2]
    for plant in (x for x in INCIDENTS if only in (None, x.__name__)):
        rng, rows = np.random.default_rng(0), []
        for trial in range(n_trials):
            night = working[trial * len(working) // n_trials]
            incident = plant(night, rng)
            found = scored(
                result, incident.frame, night.since, top=10, direction=incident.direction
            )
            top = getattr(found, incident.table)
            top = top.set_index(ENDS if incident.table == "pairs" else "node").index
            z = Night(incident.frame, night.since).z_scores(incident.table)
            z_top = (z if incident.direction == "up" else -z).nlargest(10).index
            hit = incident.key in top, incident.key in z_top
            rows.append((*hit, incident.size, incident.alike, not incident.thin))
        hits, z_hits, sizes, alike, clear = np.array(rows, int).T
        yield {
            "incident": plant.__name__,
            "found": hits.mean(),
            "z_found": z_hits.mean(),
            "events": np.median(sizes),
            "alike": np.median(alike),
            "clear": int(clear.sum()),
            "clear_found": int(clear @ hits),
            "z_clear_found": int(clear @ z_hits),
        }


def clean_nights(n_logs: int, n_nights: int, model: str) -> Iterator[Row]:
    """The share of nights with any finding."""
    rows = []
    for seed in range(n_logs):
        n_days = (14, 28, 56)[seed % 3] + n_nights
        frame = clean_log(n_days, seed)
        result, nights = replayed(frame, [MONDAY + n_days * DAY - 1], n_nights, model)
        for night in nights:
            for direction in ("up", "down"):
                found = scored(result, night.frame, night.since, direction=direction).n_findings
                for name in ("pairs", "nodes"):
                    z = night.z_scores(name) * (1 if direction == "up" else -1)
                    q = stats.false_discovery_control(stats.norm.sf(z))
                    found[f"z_{name}"] = np.sum(q < FALSE_DISCOVERIES)
                rows.append({"direction": direction} | {k: n > 0 for k, n in found.items()})
    for direction, table in pd.DataFrame(rows).groupby("direction"):
        shares = table[[*TABLES, "log", "z_pairs", "z_nodes"]].mean()
        yield {"direction": direction, "nights": len(table), **shares}


def run_study(
    data: Path | None,
    logs: tuple[str, ...],
    quick: bool,
    model: str,
    incident: str | None,
    trials: int | None,
) -> dict[str, Any]:
    n_nights, n_trials = (7, trials or 5) if quick else (21, trials or 20)
    tables: dict[str, list[Row]] = {}
    if not logs:
        tables["clean nights"] = list(clean_nights(1 if quick else 3, n_nights, model))
    for name in (logs or (["Manufacturing e-mail"] if quick else TIMED)) if data else ():
        frame = public_log(Path(data or "") / TIMED[name])
        result, nights = replayed(frame, frame["time"].quantile(WEEKS[: n_nights // 7]), 7, model)
        row = {"log": name}
        tables.setdefault("false alarms", []).append(row | false_alarms(result, nights))
        rows = planted(result, nights, n_trials, incident)
        tables.setdefault("planted", []).extend(row | x for x in rows)
    return tables


@click.command(help=__doc__)
@data_option
@click.option("--log", "logs", multiple=True, type=click.Choice(list(TIMED)), help="Only this log.")
@click.option("--incident", type=click.Choice([x.__name__ for x in INCIDENTS]), help="Only this.")
@click.option("--trials", type=click.IntRange(min=1), help="Of each incident, in place of 20.")
@click.option("--model", default="adaptive", show_default=True)
@click.option("--quick", is_flag=True, help="One week of one simulated and one public log.")
@click.option("--json", "as_json", is_flag=True, help="Print the tables as JSON.")
def main(as_json: bool, **options: Any) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        tables = run_study(**options)
    if as_json:
        click.echo(json.dumps(tables, indent=2))
        return
    for title, rows in tables.items():
        click.echo(f"{title}\n{pd.DataFrame(rows).round(2).to_string(index=False)}\n")


if __name__ == "__main__":
    main()
