"""Fits of a real log, side by side."""

from collections.abc import Mapping, Sequence
from math import isqrt
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from chipdask import plots
from jobs.paper.drawing import panels
from jobs.paper.running import METHODS


def block_pair_table(models: Mapping[str, Any]) -> pd.DataFrame:
    """Every fit's block pairs. `m_reach` is half the width of m's simultaneous 95% interval."""
    tables = []
    for name, model in models.items():
        table, ends = model.block_pairs_, model.confidence_intervals(simultaneous=True)
        table.insert(0, "method", name)
        tables.append(table.assign(m_reach=(ends["m_high"] - ends["m_low"]) / 2))
    return pd.concat(tables, ignore_index=True)


def gallery(title: str, models: Mapping[str, Any], views: Sequence[str]) -> Figure:
    """Each view by each method. A view is a plot's name, or a heat map's quantity."""
    across = isqrt(len(views))
    figure, axes = panels(title, len(views) // across, across * len(METHODS), (5, 4.2))
    for beside, view in zip(axes.reshape(len(views), -1), views, strict=True):
        for ax, method in zip(beside, METHODS, strict=True):
            if view in plots.__all__:
                getattr(plots, view)(models[method], ax=ax)
            else:
                plots.heat_map(models[method], view, ax=ax)
            ax.set_title(f"{method}: {ax.get_title('left')}", loc="left", fontsize="medium")
    return figure
