"""Section 5.1: block recovery as two of duration, nodes and blocks vary and the third is fixed."""

from itertools import product

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from jobs.paper.drawing import panels
from jobs.paper.planted import Planted, recovery
from jobs.paper.running import METHODS, Run, Tables

FIXED = {"n_nodes": 256, "duration": 64, "n_blocks": 8}
SYMBOLS = {"n_nodes": "n", "duration": "T", "n_blocks": "k"}
RATES = {"mu": (0.085, 0.065), "alpha": (0.06, 0.06), "beta": (0.08, 0.08)}


def study(run: Run) -> tuple[Tables, Figure]:
    grid = run.pick(
        product([64, 128, 256, 384], [32, 64, 128, 256], [2, 4, 8, 16]),
        product([64, 256], [32, 64], [2, 8]),
    )
    cases = []
    for n, duration, k in grid:
        tags = {"n_nodes": n, "duration": duration, "n_blocks": k}
        if tags.items() & FIXED.items():
            cases.append(Planted(n, k, duration, **RATES, tags=tags))
    table = recovery(run, cases, METHODS, 30)
    return {"heat-maps": table}, draw(table)


def draw(table: pd.DataFrame) -> Figure:
    title = f"Adjusted Rand index, mean of {table['replicates'].iloc[0]} logs"
    figure, axes = panels(title, len(METHODS), len(FIXED), (3.8, 3.4))
    for ax, (method, fixed) in zip(axes.flat, product(METHODS, FIXED), strict=True):
        rows = table[(table["method"] == method) & (table[fixed] == FIXED[fixed])]
        y, x = (name for name in FIXED if name != fixed)
        _tiles(ax, rows.pivot(index=y, columns=x, values="ari"))
        title = f"{method}, {SYMBOLS[fixed]} = {FIXED[fixed]}"
        ax.set(title=title, xlabel=SYMBOLS[x], ylabel=SYMBOLS[y])
    return figure


def _tiles(ax: Axes, grid: pd.DataFrame) -> None:
    ax.imshow(grid, vmin=0, vmax=1, cmap="Blues", origin="lower", aspect="auto")
    ax.set_xticks(range(grid.shape[1]), grid.columns)
    ax.set_yticks(range(grid.shape[0]), grid.index)
    for y, x in product(*map(range, grid.shape)):
        value = grid.iat[y, x]
        ink = "white" if value > 0.6 else "black"
        ax.text(x, y, f"{value:z.2f}", ha="center", va="center", color=ink)
