"""How good the forecasts and the p-values are, on simulated and on public logs.

    python -m jobs.studies.forecasts --data FOLDER [--quick] [--json]

Every model is fitted, with the default settings, on earlier events than those it is judged by.
"""

import json
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd

from chipdask import DataWarning, read_events, simulate
from chipdask.anomalies import score_log
from chipdask.evaluation.ranking import ranking_auc
from chipdask.forecast import forecast_log
from chipdask.model.fitting import fit_shards
from chipdask.model.result import Result
from chipdask.model.settings import Settings
from chipdask.shard import ShardedLog, events_until, shard_log, time_of_event
from jobs.bench.workloads import DURATION, workload

Row = dict[str, Any]

# The files, test events, start times and windows of Soliman et al. (2022).
BENCHMARKS = {
    "Reality": ("reality/t*_reality.csv", 661, "reality/RealityMining_t0.csv", 60.0),
    "Enron": ("enron/t*_enron.csv", 1000, "enron/Enron_t0.csv", 125.0),
    "MID": ("mid/MID.csv", 1024, "mid/MID_t0.csv", 7.15),
}
OTHER_LOGS = {
    "CollegeMsg": "logs/CollegeMsg.txt.gz",
    "Manufacturing e-mail": "logs/communication.csv",
    "Facebook forum": "logs/fb_forum_train.csv",
    "Bitcoin OTC": "logs/soc-sign-bitcoinotc.csv.gz",
    "Facebook wall": "facebook-3582/t*_FB_event_mat.csv",
    "MathOverflow": "logs/sx-mathoverflow.txt.gz",
}
N_WINDOWS = 10
SIMULATED: dict[str, dict[str, Any]] = {
    "chip": {"m": (0.7, 0.5), "beta": (0.5, 0.1)},
    "reciprocal": {"m": (0.4, 0.2), "reply": 0.35, "beta": (0.5, 0.1)},
    "poisson": {},
}
EVERY = 10**12


@dataclass(frozen=True)
class PublicLog:
    name: str
    log: ShardedLog
    edges: np.ndarray
    """Equal windows that tile the test part."""
    starts: list[float]
    horizon: float
    """The windows to rank pairs in."""


def public_logs(data: Path, quick: bool) -> Iterator[PublicLog]:
    files = {name: facts[0] for name, facts in BENCHMARKS.items()} | ({} if quick else OTHER_LOGS)
    for name, pattern in files.items():
        log = shard_log(read_events(sorted(map(str, data.glob(pattern)))))
        n_test = BENCHMARKS[name][1] if name in BENCHMARKS else log.n_events // 5
        edges = np.linspace(time_of_event(log, log.n_events - n_test - 1), log.end, N_WINDOWS + 1)
        starts, horizon = list(edges[:-1]), edges[1] - edges[0]
        if name in BENCHMARKS:
            times, horizon = BENCHMARKS[name][2:]
            starts = [log.clock.offset(t) for t in pd.read_csv(data / times, header=None)[1]]
        yield PublicLog(name, log, edges, starts, horizon)


def fit_until(log: ShardedLog, end: float, model: str, n_blocks: int | str = "auto") -> Result:
    return fit_shards(events_until(log, end), Settings(model=model, n_blocks=n_blocks))


def ranking(case: PublicLog, one_block: Result, auto: Result) -> Row:
    """The mean AUC, with and without what is learnt from the history."""
    row: Row = {"log": case.name, "k": auto.n_blocks}
    for name, result in (("one_block", one_block), ("auto", auto)):
        for suffix, adapt in (("_model_alone", False), ("", True)):
            areas = ranking_auc(result, case.log, case.starts, case.horizon, adapt=adapt)
            row[name + suffix] = np.nanmean(areas)
    return row


def real_calibration(case: PublicLog, result: Result) -> Row:
    """How often the total fell in its 90% interval, and how many p-values were small."""
    rows, length = [], case.edges[1] - case.edges[0]
    for start in case.edges[:-1]:
        at = case.log.clock.value(start)
        scores = score_log(result, events_until(case.log, start + length), at, top=EVERY)
        row = {
            "nodes_below_0.01": (scores.nodes["p_value"] < 0.01).sum() / scores.n_nodes,
            "pairs_flagged": (scores.pairs["p_value"] < 0.05 / scores.n_pairs).sum(),
        }
        for column, adapt in (("covered_model_alone", False), ("covered", True)):
            _, low, high = forecast_log(result, case.log, length, at=at, top=1, adapt=adapt).total
            row[column] = low <= scores.n_events <= high
        rows.append(row)
    return {"log": case.name, **pd.DataFrame(rows).mean()}


def simulated_volumes(model: str, n_logs: int) -> Row:
    """Forecasts of 50 time units from the end of 1,000, for the 16 block pairs of each log."""
    tables = []
    for seed in range(n_logs):
        shape = {"n_nodes": 200, "n_blocks": 4, "mu": (1.5e-3, 3e-4), **SIMULATED[model]}
        frame = simulate(duration=1050, random_state=seed, **shape).to_pandas()
        log = shard_log(read_events(frame))
        result = fit_until(log, log.clock.offset(1000), model, 4)
        future, blocks = frame[frame["time"] > 1000], result.nodes["block"]
        cells = future["sender"].map(blocks) * 4 + future["receiver"].map(blocks)
        volumes = forecast_log(result, log, 50, at=1000, top=1).volumes
        tables.append(volumes.assign(observed=np.bincount(cells, minlength=16)))
    table = pd.concat(tables)
    return {
        "model": model,
        "intervals": len(table),
        "observed_over_expected": table["observed"].sum() / table["expected"].sum(),
        "covered": table["observed"].between(table["low"], table["high"]).mean(),
    }


def clean_period(model: str) -> Row:
    """The share of small p-values in the last fifth of a dense log with nothing planted."""
    shape = {"n_nodes": 200, "n_blocks": 4, "mu": (0.02, 0.008), **SIMULATED[model]}
    log = shard_log(read_events(simulate(duration=1000, **shape).to_pandas()))
    scores = score_log(fit_until(log, log.clock.offset(800), model, 4), log, 800, top=EVERY)
    return {
        "model": model,
        "active": len(scores.pairs) / scores.n_pairs,
        "below_0.01": (scores.pairs["p_value"] < 0.01).sum() / scores.n_pairs,
        "below_0.001": (scores.pairs["p_value"] < 0.001).sum() / scores.n_pairs,
    }


def planted_pairs() -> Iterator[Row]:
    """Twenty random pairs of lake-small get 150 more events each in its last twentieth."""
    frame, rng = workload("lake-small").to_pandas(), np.random.default_rng(0)
    since = 0.95 * DURATION
    nodes = rng.choice(frame["sender"].unique(), (20, 2), replace=False)
    pairs = pd.DataFrame(nodes, columns=["sender", "receiver"])
    extra = pairs.loc[pairs.index.repeat(150)].assign(time=rng.uniform(since, DURATION, 3000))
    log = shard_log(read_events(pd.concat([frame, extra], ignore_index=True)))
    for model in ("chip", "reciprocal"):
        for fitted_on, end in (("history", log.clock.offset(since)), ("everything", log.end)):
            top = score_log(fit_until(log, end, model, 10), log, since, top=30).pairs
            yield {"model": model, "fitted_on": fitted_on, "in_top_30": len(top.merge(pairs))}


def run_study(data: Path | None, quick: bool) -> dict[str, list[Row]]:
    tables: dict[str, list[Row]] = {
        "simulated volumes": [simulated_volumes(model, 30 if quick else 60) for model in SIMULATED],
        "clean period": [clean_period(model) for model in SIMULATED],
        "planted pairs": list(planted_pairs()),
    }
    for case in public_logs(data, quick) if data else []:
        one_block = fit_until(case.log, case.edges[0], "reciprocal", 1)
        auto = fit_until(case.log, case.edges[0], "reciprocal")
        tables.setdefault("ranking", []).append(ranking(case, one_block, auto))
        tables.setdefault("public calibration", []).append(real_calibration(case, auto))
    return tables


@click.command(help=__doc__)
@click.option(
    "--data",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    envvar="CHIPDASK_DATA",
    show_envvar=True,
    help="The folder of public logs. Without it only simulated logs are studied.",
)
@click.option("--quick", is_flag=True, help="Fewer simulations, and three public logs.")
@click.option("--json", "as_json", is_flag=True, help="Print the tables as JSON.")
def main(data: Path | None, quick: bool, as_json: bool) -> None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        tables = run_study(data, quick)
    if as_json:
        click.echo(json.dumps(tables, indent=2))
        return
    for title, rows in tables.items():
        click.echo(f"{title}\n{pd.DataFrame(rows).round(4).to_string(index=False)}\n")


if __name__ == "__main__":
    main()
