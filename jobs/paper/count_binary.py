"""Supplement C.1.1: the count matrix against the binary one, when mu or alpha marks the blocks."""

import pandas as pd
from matplotlib.figure import Figure

from jobs.paper.drawing import ari_curves, over_replicates, panels
from jobs.paper.planted import CLUSTERINGS, Planted, recovery
from jobs.paper.running import Run, Tables

SIGNALS: dict[str, dict[str, tuple[float, float]]] = {
    "mu": {"mu": (0.002, 0.001), "alpha": (7, 7), "beta": (8, 8)},
    "alpha": {"mu": (0.001, 0.001), "alpha": (0.006, 0.001), "beta": (0.008, 0.008)},
}


def study(run: Run) -> tuple[Tables, Figure]:
    sizes = run.pick([32, 64, 128, 256, 512, 1024], [64, 512])
    cases = [
        Planted(n, 4, 400, **rates, tags={"signal": signal, "n_nodes": n})
        for signal, rates in SIGNALS.items()
        for n in sizes
    ]
    table = recovery(run, cases, list(CLUSTERINGS), 100)
    return {"count-binary": table}, draw(table)


def draw(table: pd.DataFrame) -> Figure:
    figure, axes = panels(f"Count against binary matrix ({over_replicates(table)})", 1, 2)
    for ax, signal in zip(axes.flat, SIGNALS, strict=True):
        ari_curves(ax, table[table["signal"] == signal], "n_nodes")
        ax.set(title=f"Only {signal} differs between blocks", xlabel="nodes")
    return figure
