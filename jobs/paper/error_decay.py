"""Section 5.2: how fast the parameters' squared errors fall as nodes are added."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import chipdask
from jobs.paper.drawing import ari_curves, curves, over_replicates, panels
from jobs.paper.planted import Planted, agreement
from jobs.paper.running import METHODS, Rows, Run, Tables, averaged

PUBLISHED = {"mu": 2.00, "m": 2.05, "alpha": 2.01, "beta": 2.08}
FITTED_FROM = 90
"""As in the paper, the exponent leaves out the small logs, whose blocks are often wrong."""


def study(run: Run) -> tuple[Tables, Figure]:
    cases = [
        Planted(n, 4, 10_000, mu=(0.0011, 0.001), alpha=(0.11, 0.09), beta=(0.14, 0.16))
        for n in run.pick([32, 45, 64, 90, 128, 181, 256], [32, 90, 128])
    ]
    trials = run.spread(estimate_one_log, run.seeds(cases, 100))
    measures = [*(f"{name}_mse" for name in PUBLISHED), "ari", "m_covered"]
    errors = averaged(trials, ["n_nodes", "method"], measures)
    slopes = exponents(errors)
    return {"error-decay": slopes, "error-decay-errors": errors}, draw(slopes, errors)


def estimate_one_log(case: Planted, seed: int) -> Rows:
    """The truth is the same under any numbering of the blocks, so they need no matching."""
    events, truth = case.draw(seed)
    rows = []
    for method in METHODS:
        model = chipdask.CHIP(case.n_blocks, method=method).fit(events)
        row = {"n_nodes": case.n_nodes, "method": method, **agreement(truth, model)}
        for name in PUBLISHED:
            row[f"{name}_mse"] = np.mean((getattr(model, f"{name}_") - case.matrix(name)) ** 2)
        ends, m = model.confidence_intervals(), case.matrix("m").ravel()
        rows.append(row | {"m_covered": ((ends["m_low"] <= m) & (m <= ends["m_high"])).mean()})
    return rows


def exponents(errors: pd.DataFrame) -> pd.DataFrame:
    """The least-squares slope of log error on log nodes, negated, with its standard error."""
    rows = []
    for method, sizes in errors[errors["n_nodes"] >= FITTED_FROM].groupby("method"):
        x = np.log(sizes["n_nodes"].to_numpy())
        weights = (x.mean() - x) / ((x - x.mean()) ** 2).sum()
        for name, published in PUBLISHED.items():
            error, noise = sizes[f"{name}_mse"], sizes[f"{name}_mse_se"]
            slope, slope_se = weights @ np.log(error), np.linalg.norm(weights * noise / error)
            rows.append((name, method, slope, slope_se, published))
    return pd.DataFrame(
        rows, columns=["parameter", "method", "exponent", "exponent_se", "published"]
    )


def draw(slopes: pd.DataFrame, errors: pd.DataFrame) -> Figure:
    figure, axes = panels(f"Estimation error against nodes ({over_replicates(errors)})", 2, 3)
    for ax, name in zip(axes[:, :2].flat, PUBLISHED, strict=True):
        curves(ax, errors, "n_nodes", f"{name}_mse")
        fitted = slopes[slopes["parameter"] == name]
        labels = [f"{row.method}: exponent {row.exponent:.2f}" for row in fitted.itertuples()]
        ax.legend(ax.containers, labels, fontsize="small")
        title = f"{name} (published exponent {PUBLISHED[name]:.2f})"
        ax.set(title=title, yscale="log", ylabel="mean squared error")
    ari_curves(axes[0, 2], errors, "n_nodes")
    axes[0, 2].set_title("The blocks behind the estimates")
    curves(axes[1, 2], errors, "n_nodes", "m_covered")
    axes[1, 2].axhline(0.95, color="grey", linestyle=":")
    axes[1, 2].set(title="95% intervals that hold the true m", ylabel="share", ylim=(0, 1.05))
    for ax in axes.flat:
        ax.set_xlabel("nodes")
    return figure
