"""Section 4 and supplement B: the misclustering bounds and the expected count, on simulations."""

from itertools import product

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from chipdask.theory import expected_count, misclustering_bound
from jobs.paper.drawing import STYLES, over_replicates, panels
from jobs.paper.heat_maps import RATES
from jobs.paper.planted import CLUSTERINGS, Planted, recovery
from jobs.paper.running import Rows, Run, Tables, averaged

SPECTRAL = {name: CLUSTERINGS[name].get("matrix", "count") for name in ("paper", "paper, binary")}


def study(run: Run) -> tuple[Tables, Figure]:
    counts, errors = _counts(run), _misclustering(run)
    return {"theory": counts, "theory-misclustering": errors}, draw(counts, errors)


def _counts(run: Run) -> pd.DataFrame:
    durations = run.pick([1, 4, 16, 64, 256, 1024, 4096], [4, 64, 1024])
    cases = [Planted(24, 1, duration, **RATES, tags={}) for duration in durations]
    table = averaged(run.spread(count_one_log, run.seeds(cases, 30)), ["duration"], ["count"])
    mu, m, beta = cases[0].mu[0], cases[0].m[0], cases[0].beta[0]
    table["expected"] = expected_count(duration=durations, mu=mu, m=m, beta=beta)
    return table.assign(long_run=mu * table["duration"] / (1 - m))


def count_one_log(case: Planted, seed: int) -> Rows:
    n_events = len(case.simulation(seed).to_pandas())
    return [{"duration": case.duration, "count": n_events / (case.n_nodes * (case.n_nodes - 1))}]


def _misclustering(run: Run) -> pd.DataFrame:
    """Brief bursts, so that the window is long in the theorems' sense and the logs stay small."""
    grid = run.pick(
        product([128, 256], [2, 4, 8], [25, 50, 100, 200, 400]), product([128], [2], [25, 400])
    )
    cases = []
    for n, k, duration in grid:
        tags = {"n_nodes": n, "n_blocks": k, "duration": duration}
        cases.append(Planted(n, k, duration, (0.002, 0.001), (4, 4), (8, 8), tags))
    bounds = [
        misclustering_bound(
            sizes=np.full(case.n_blocks, case.n_nodes // case.n_blocks),
            duration=case.duration,
            mu=case.matrix("mu"),
            m=case.matrix("m"),
            matrix=matrix,
        )
        for case in cases
        for matrix in SPECTRAL.values()
    ]
    return recovery(run, cases, list(SPECTRAL), 30).assign(bound=bounds)


def draw(counts: pd.DataFrame, errors: pd.DataFrame) -> Figure:
    figure, axes = panels(f"Theory against simulation ({over_replicates(counts)})", 1, 3)
    ax = axes[0, 0]
    shares = counts[["count", "count_se", "expected"]].div(counts["long_run"], axis=0)
    ax.plot(counts["duration"], shares["expected"], color="grey", label="expected_count")
    dots = (counts["duration"], shares["count"], 2 * shares["count_se"])
    ax.errorbar(*dots, fmt="o", ms=4, color="black", label="simulated")
    ax.set(title="Events per pair", xlabel="duration", ylabel="share of mu T / (1 - m)")
    for ax, name in zip(axes[0, 1:], ("order", "bound"), strict=True):
        for method, rows in errors.groupby("method"):
            dots = (rows[name], rows["misplaced"], 2 * rows["misplaced_se"])
            ax.errorbar(*dots, linestyle="", ms=4, linewidth=0.8, label=method, **STYLES[method])
        ax.set(title="Nodes in the wrong block", xlabel=f"misclustering_{name}", ylabel="share")
    for ax in axes.flat:
        ax.set_xscale("log")
        ax.tick_params(which="minor", labelbottom=False)
        ax.grid(alpha=0.25)
        ax.legend(fontsize="small")
    return figure
