"""Table 1: the log-likelihood per held-out event of CHIP, the BHM and the Poisson baseline."""

import warnings
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import chipdask
from jobs.paper.drawing import curves, panels
from jobs.paper.public_logs import DURATION, label, read_log
from jobs.paper.running import METHODS, Rows, Run, Tables

LOGS = ("reality", "enron", "facebook")
HELD_OUT: dict[str, dict[str, Any]] = {
    "reality": {"test_events": 661},
    "enron": {"test_events": 1000},
    "facebook": {"test_fraction": 0.2},
}
COLUMNS = (1, 2, 3, 10)
PUBLISHED = {
    ("reality", "chip"): {1: -4.83, 2: -4.88, 3: -5.06, 10: -6.69},
    ("reality", "rem"): {1: -6.78, 2: -7.42, 3: -6.11, 10: -6.61},
    ("reality", "bhm"): {1: -9.05, 2: -7.56, 3: -7.60, 10: -5.74, 50: -5.37},
    ("reality", "poisson"): {1: -10.3, 2: -10.4, 3: -9.63, 10: -9.38, 32: -8.51},
    ("enron", "chip"): {1: -5.63, 2: -5.61, 3: -5.65, 10: -7.15},
    ("enron", "rem"): {1: -7.02, 2: -6.86, 3: -6.84, 10: -7.26},
    ("enron", "bhm"): {1: -8.72, 2: -8.43, 3: -8.39, 8: -7.49, 10: -7.93},
    ("enron", "poisson"): {1: -11.9, 2: -11.4, 3: -11.5, 4: -11.4, 10: -12.0},
    ("facebook", "chip"): {1: -9.54, 2: -9.58, 3: -9.58, 9: -9.46, 10: -9.61},
    ("facebook", "bhm"): {1: -16.0, 2: -15.7, 3: -16.2, 10: -14.7, 22: -14.4},
    ("facebook", "poisson"): {1: -20.8, 2: -21.1, 3: -21.1, 10: -20.6, 55: -19.2},
}
"""By k, with each row's best. The paper quotes the REM's from DuBois et al. (2013)."""
FITS = {"chip": METHODS, "bhm": ("paper",), "poisson": METHODS}
"""The BHM has one way to find its blocks."""


def study(run: Run) -> tuple[Tables, Figure]:
    trials = []
    for name in LOGS:
        events = read_log(run, name)
        for model, methods in FITS.items():
            sizes = sorted({*PUBLISHED[name, model], *(range(1, 11) if model != "bhm" else ())})
            options = {**HELD_OUT[name], "model": model, "n_blocks": run.pick(sizes, [1, 2])}
            if name == "facebook":
                options["largest_component"] = run.facebook is not None
                options["local_search"] = False if model == "bhm" else None
            trials += [(label(run, name), events, options | {"method": m}) for m in methods]
    ours = run.spread(score_one_model, trials)
    theirs = [
        (log, model, "published", k, score)
        for (log, model), scores in PUBLISHED.items()
        for k, score in scores.items()
        if log == label(run, log)
    ]
    scores = pd.concat([pd.DataFrame(theirs, columns=ours.columns), ours], ignore_index=True)
    return {"table-1": _as_printed(scores), "table-1-scores": scores}, draw(scores)


def score_one_model(log: str, events: pd.DataFrame, options: dict[str, Any]) -> Rows:
    with warnings.catch_warnings(action="ignore", category=chipdask.DataWarning):
        scores = chipdask.evaluate(events, rescale=DURATION, **options).assign(log=log)
    return scores[["log", "model", "method", "n_blocks", "test_log_likelihood"]].to_dict("records")


def _as_printed(scores: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for log, of_log in scores.groupby("log", sort=False):
        for (model, method), fits in of_log.groupby(["model", "method"]):
            by_k = fits.set_index("n_blocks")["test_log_likelihood"]
            row = {"log": log, "model": model, "method": method}
            row |= {f"k={k}": by_k.get(k, np.nan) for k in COLUMNS}
            rows.append(row | {"best": by_k.max(), "best_k": by_k.idxmax()})
    return pd.DataFrame(rows)


def draw(table: pd.DataFrame) -> Figure:
    logs = table.groupby("log", sort=False)
    title = "Log-likelihood per held-out event (higher is better)"
    figure, axes = panels(title, len(logs), len(FITS), (4.2, 2.9))
    for row, (log, scores) in zip(axes, logs, strict=True):
        rem = scores.loc[scores["model"] == "rem", "test_log_likelihood"]
        for ax, model in zip(row, FITS, strict=True):
            if len(rem):
                ax.axhline(rem.max(), color="grey", linestyle=":", label="best REM, quoted")
            curves(ax, scores[scores["model"] == model], "n_blocks", "test_log_likelihood")
            ticks = [k for k in (1, 2, 3, 5, 10, 20, 50) if k <= ax.get_xlim()[1]]
            ax.set_xticks(ticks, ticks)
            ax.set(title=f"{log}: {model}", xlabel="k")
    return figure
