"""Supplement C.1.2: the count matrix against the binary one, from sparse logs to dense ones."""

import pandas as pd
from matplotlib.figure import Figure

from jobs.paper.drawing import ari_curves, over_replicates, panels
from jobs.paper.planted import CLUSTERINGS, Planted, recovery
from jobs.paper.running import Run, Tables


def study(run: Run) -> tuple[Tables, Figure]:
    cases = [
        Planted(256, 4, 50, (7.5e-4 * by, 3.5e-4 * by), (0.05, 0.05), (0.08, 0.08), {"factor": by})
        for by in run.pick([1, 5, 10, 15, 30, 60, 120, 180, 240], [10, 240])
    ]
    table = recovery(run, cases, list(CLUSTERINGS), 100)
    return {"density": table}, draw(table)


def draw(table: pd.DataFrame) -> Figure:
    figure, axes = panels(f"From sparse to dense ({over_replicates(table)})", 1, 1, (9, 4))
    ax, density = axes[0, 0], table.groupby("factor")["density"].first()
    places = {factor: place for place, factor in enumerate(density.index)}
    ari_curves(ax, table.assign(place=table["factor"].map(places)), "place", log_x=False)
    ax.set_xticks(range(len(density)), [f"{by}\n{share:.2f}" for by, share in density.items()])
    ax.set_xlabel("factor on both baseline rates, and the share of pairs with an event")
    return figure
