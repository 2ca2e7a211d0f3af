"""How well the models predict, on public logs and on simulated ones.

    python -m jobs.studies.forecasts --data FOLDER [--only TABLE] [--quick] [--json]

Every model is fitted, with the default settings, on earlier events than those it is judged by.
"""

import json
import warnings
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import Any

import click
import numpy as np
import pandas as pd
from sklearn.metrics import average_precision_score

import chipdask
from chipdask.forecast import forecast_log
from chipdask.intensity import Events
from chipdask.model.histories import history_of
from chipdask.model.result import Result
from jobs.studies import baselines
from jobs.studies.public_logs import BENCHMARKS, TIMED, PublicLog, data_option

Row = dict[str, Any]

N_WINDOWS = 10
HORIZONS = {"6 hours": 6 * 3600, "1 week": 7 * 86400}
INTERVAL_WINDOWS = 25
BATCH = 200
SIMULATED: dict[str, tuple[Any, dict[str, Any]]] = {
    "chip": (chipdask.CHIP, {"m": (0.7, 0.5), "beta": (0.5, 0.1)}),
    "reciprocal": (chipdask.Reciprocal, {"m": (0.4, 0.2), "reply": 0.35, "beta": (0.5, 0.1)}),
    "poisson": (chipdask.Poisson, {}),
}


@cache
def fitted(data: Path, name: str) -> tuple[PublicLog, Result]:
    case = PublicLog(data, name)
    return case, case.fit("adaptive")


def likelihood(data: Path, quick: bool) -> Iterator[Row]:
    """The predictive log-likelihood of each of the last fifth of the events."""
    for name in list(TIMED)[: 1 if quick else None]:
        case, auto = fitted(data, name)
        fits = {model: case.fit(model, 1) for model in ("chip", "reciprocal", "adaptive")}
        scores = {
            column: fit.intensity.score(history_of(fit, case.log), np.nextafter(case.split, np.inf))
            for column, fit in (fits | {"adaptive, auto": auto}).items()
        }
        yield {"log": name, **scores, "k": auto.n_blocks}


def benchmarks(data: Path, quick: bool) -> Iterator[Row]:
    """The paper's held-out score, and the AUC from the start times of Soliman et al. (2022)."""
    for name, (_, n_test, times, horizon) in BENCHMARKS.items():
        starts = pd.read_csv(data / times, header=None)[1].tolist()
        table = chipdask.evaluate(
            PublicLog(data, name).events,
            test_events=n_test,
            model=["reciprocal", "adaptive"],
            rescale=1000,
            auc_starts=starts,
            horizon=horizon,
        )
        columns = ["model", "n_blocks", "test_log_likelihood", "auc", "auc_model_alone"]
        yield from ({"log": name, **row} for row in table[columns].to_dict("records"))


def next_contact(data: Path, quick: bool) -> Iterator[Row]:
    """Average precision against one false event for each true one, after Yu et al. (2023)."""
    case, rng = PublicLog(data, "CollegeMsg"), np.random.default_rng(0)
    frame, n_nodes = case.frame, case.log.n_nodes
    split = float(frame["time"].quantile(0.85))
    result, test = case.fit("adaptive", until=split), frame[frame["time"] > split]
    keys = (frame["sender"] * n_nodes + frame["receiver"]).to_numpy()
    batches = np.split(test.index.to_numpy(), range(BATCH, len(test), BATCH))
    met = [np.setdiff1d(keys[: rows[0]], keys[rows]) for rows in batches]
    historical = np.concatenate(
        [rng.choice(x, len(b), replace=False) for x, b in zip(met, batches, strict=True)]
    )
    anyone = (test["sender"] + rng.integers(1, n_nodes, len(test))) % n_nodes
    history = history_of(result, case.log).arriving()

    def answers(sender: Any, receiver: Any) -> tuple[np.ndarray, np.ndarray]:
        rows = Events.each(np.array(sender), np.array(receiver), test["time"].to_numpy())
        return result.intensity.rates_and_shares(history, rows)

    true = answers(test["sender"], test["receiver"])
    false = {
        "random": answers(test["sender"], anyone),
        "historical": answers(*np.divmod(historical, n_nodes)),
    }
    for place, column in enumerate(("rate", "share")):
        row: Row = {"ranked_by": column}
        for kind, scores in false.items():
            both = np.array([true[place], scores[place]])
            row[kind] = 100 * np.mean(
                [
                    average_precision_score(
                        np.repeat([1, 0], len(rows)), both[:, rows - test.index[0]].ravel()
                    )
                    for rows in batches
                ]
            )
        yield row


def precision(data: Path, quick: bool) -> Iterator[Row]:
    """The share of the top pairs that then met, over ten windows that tile the test part."""
    for name in list(TIMED)[: 1 if quick else 3]:
        (case, result), rows = fitted(data, name), []
        frame, ids, length = case.frame, case.log.ids, (case.log.end - case.split) / N_WINDOWS
        boosting = baselines.fit_boosting(frame, len(ids), case.split, length)
        for at in case.split + length * np.arange(N_WINDOWS):
            pairs = forecast_log(result, case.log, length, at=case.clock.value(at)).pairs
            past = baselines.Past(frame, len(ids), at, length)
            ranked = {
                "adaptive": ids.get_indexer(pairs["sender"]) * len(ids)
                + ids.get_indexer(pairs["receiver"]),
                "decayed count": past.keys[np.argsort(-past.decayed_count, kind="stable")],
                "boosting": past.keys[np.argsort(-boosting.predict_proba(past.features)[:, 1])],
            }
            met = baselines.pairs_that_meet(frame, len(ids), at, length)
            rows += [
                {
                    "top": top,
                    **{way: np.isin(keys[:top], met).mean() for way, keys in ranked.items()},
                }
                for top in (100, 1000)
            ]
        means = pd.DataFrame(rows).groupby("top", as_index=False).mean()
        yield from ({"log": name, **row} for row in means.to_dict("records"))


def intervals(data: Path, quick: bool) -> Iterator[Row]:
    """How often a window's total fell in its 90% interval. Windows overlap by at most a half."""
    for label, length in HORIZONS.items():
        held: list[bool] = []
        for name in list(TIMED)[: 1 if quick else None]:
            (case, result), first = fitted(data, name), len(held)
            room = case.log.end - case.split - length
            n = min(5 if quick else INTERVAL_WINDOWS, int(1 + 2 * room / length))
            for at in case.split + np.linspace(0, room, n):
                _, low, high = forecast_log(
                    result, case.log, length, at=case.clock.value(at), top=1
                ).total
                held.append(
                    low <= case.frame["time"].between(at, at + length, "right").sum() <= high
                )
            yield {"window": label, "log": name, "n": n, "covered": np.mean(held[first:])}
        yield {"window": label, "log": "all", "n": len(held), "covered": np.mean(held)}


def simulated_volumes(data: Path, quick: bool) -> Iterator[Row]:
    """Forecasts of 50 time units from the end of 1,000, for the 16 block pairs of each log."""
    for model, (kind, bursts) in SIMULATED.items():
        tables = []
        for seed in range(30 if quick else 60):
            shape = {"n_nodes": 200, "n_blocks": 4, "mu": (1.5e-3, 3e-4), **bursts}
            frame = chipdask.simulate(duration=1050, random_state=seed, **shape).to_pandas()
            past, future = frame[frame["time"] <= 1000], frame[frame["time"] > 1000]
            fit = kind(4).fit(past)
            rows = future["sender"].map(fit.labels_) * 4 + future["receiver"].map(fit.labels_)
            volumes = fit.forecast_volumes(past, 50, at=1000)
            tables.append(volumes.assign(observed=np.bincount(rows, minlength=16)))
        table = pd.concat(tables)
        yield {
            "model": model,
            "intervals": len(table),
            "observed_over_expected": table["observed"].sum() / table["expected"].sum(),
            "covered": table["observed"].between(table["low"], table["high"]).mean(),
        }


TABLES: dict[str, Callable[[Any, bool], Iterator[Row]]] = {
    "likelihood": likelihood,
    "benchmarks": benchmarks,
    "next-contact": next_contact,
    "precision": precision,
    "intervals": intervals,
    "simulated": simulated_volumes,
}


@click.command(help=__doc__)
@data_option
@click.option("--only", type=click.Choice(list(TABLES)), multiple=True, help="Just this table.")
@click.option("--quick", is_flag=True, help="Fewer simulations, windows and public logs.")
@click.option("--json", "as_json", is_flag=True, help="Print the tables as JSON.")
def main(data: Path | None, only: tuple[str, ...], quick: bool, as_json: bool) -> None:
    tables = {}
    for title in [name for name in only or TABLES if data or name == "simulated"]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", chipdask.DataWarning)
            tables[title] = list(TABLES[title](data, quick))
        if not as_json:
            click.echo(f"{title}\n{pd.DataFrame(tables[title]).round(4).to_string(index=False)}\n")
    if as_json:
        click.echo(json.dumps(tables, indent=2))


if __name__ == "__main__":
    main()
