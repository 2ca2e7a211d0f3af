"""Supplement C.1.2: block recovery as both baseline rates grow, or only the one inside blocks."""

import pandas as pd
from matplotlib.figure import Figure

from jobs.paper.drawing import ari_curves, over_replicates, panels
from jobs.paper.planted import Planted, recovery
from jobs.paper.running import METHODS, Run, Tables

TITLES = {"both": "mu scaled inside and across blocks", "inside": "mu scaled inside blocks only"}


def study(run: Run) -> tuple[Tables, Figure]:
    factors: dict[str, list[float]] = {
        "both": run.pick([1, 2, 5, 10, 20, 30], [1, 10]),
        "inside": run.pick([1, 1.1, 1.2, 1.3, 1.4, 1.5], [1, 1.5]),
    }
    cases = []
    for scaled in TITLES:
        for factor in factors[scaled]:
            mu = (0.075 * factor, 0.065 * (factor if scaled == "both" else 1))
            tags = {"scaled": scaled, "factor": factor}
            cases.append(Planted(128, 4, 50, mu, (0.05, 0.05), (0.08, 0.08), tags))
    table = recovery(run, cases, METHODS, 100)
    return {"mu-scaling": table}, draw(table)


def draw(table: pd.DataFrame) -> Figure:
    figure, axes = panels(f"Raising the baseline rates ({over_replicates(table)})", 1, 2)
    for ax, (scaled, title) in zip(axes.flat, TITLES.items(), strict=True):
        ari_curves(ax, table[table["scaled"] == scaled], "factor", log_x=scaled == "both")
        ax.set(title=title, xlabel="factor")
    return figure
