"""The look that the studies' figures share."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

STYLES: dict[str, dict[str, Any]] = {
    "paper": {"color": "#d55e00", "marker": "o"},
    "paper, binary": {"color": "#009e73", "marker": "^"},
    "robust": {"color": "#0072b2", "marker": "s"},
    "published": {"color": "black", "marker": "x", "linestyle": ""},
}


def panels(
    title: str, rows: int, columns: int, size: tuple[float, float] = (4.6, 3.7)
) -> tuple[Figure, np.ndarray]:
    """A figure and its grid of axes, each of about `size` inches."""
    figure = Figure(figsize=(size[0] * columns, size[1] * rows + 0.4), layout="constrained")
    figure.suptitle(title)
    return figure, figure.subplots(rows, columns, squeeze=False)


def curves(ax: Axes, table: pd.DataFrame, x: str, y: str, *, log_x: bool = True) -> None:
    """A line for each method, with bars of two standard errors where the table has them."""
    for method, rows in table.groupby("method", sort=False):
        error = 2 * rows[f"{y}_se"] if f"{y}_se" in rows else None
        ax.errorbar(rows[x], rows[y], error, label=method, ms=4, capsize=2, **STYLES[method])
    if log_x:
        ax.set_xscale("log")
    ticks = table[x].unique()
    ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    ax.set_xticks([], minor=True)
    ax.grid(alpha=0.25)
    ax.legend(fontsize="small")


def ari_curves(ax: Axes, table: pd.DataFrame, x: str, *, log_x: bool = True) -> None:
    curves(ax, table, x, "ari", log_x=log_x)
    ax.set(ylabel="adjusted Rand index", ylim=(-0.05, 1.05))


def over_replicates(table: pd.DataFrame) -> str:
    return f"mean of {table['replicates'].iloc[0]} logs, ± 2 standard errors"
