"""Figures drawn on Matplotlib axes."""

from typing import Any

import numpy as np
from matplotlib import colors
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from chipdask.report.chart import INK, Axis, Chart, Grid, Marks

# Ids and names are the user's text: a dollar sign must not start a formula.
_PLAIN: dict[str, Any] = {"parse_math": False, "usetex": False}


def draw(figure: Chart | Grid, ax: Axes | None) -> Axes:
    if ax is None:
        from matplotlib import pyplot

        size = (6.4, 5.4) if isinstance(figure, Grid) else (7.2, 4.2)
        ax = pyplot.subplots(figsize=size, layout="constrained")[1]
    if isinstance(figure, Grid):
        _draw_grid(figure, ax)
    else:
        _draw_chart(figure, ax)
    ax.set_title(figure.title, loc="left", **_PLAIN)
    return ax


def _label(side: Any, axis: Axis) -> None:
    labels = [label for _, label in axis.ticks]
    crowded = side.axis_name == "x" and len(labels) * max(map(len, labels), default=0) > 50
    slant = {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if crowded else {}
    side.set_ticks([value for value, _ in axis.ticks], labels, **slant, **_PLAIN)
    side.set_ticks([], minor=True)
    side.set_label_text(axis.title, **_PLAIN)


def _draw_chart(chart: Chart, ax: Axes) -> None:
    if chart.x.dates:
        ax.xaxis_date()
    if chart.x.log:
        ax.set_xscale("log")
    if chart.y.log:
        ax.set_yscale("log")
    for marks in chart.marks:
        if marks.colour != "none":
            _draw_marks(marks, ax)
    _label(ax.xaxis, chart.x)
    _label(ax.yaxis, chart.y)
    ax.set(xlim=(chart.x.low, chart.x.high), ylim=(chart.y.low, chart.y.high), axisbelow=True)
    ax.grid(color="#e6e9ed", linewidth=0.8)
    ax.spines[["top", "right"]].set_visible(False)
    if entries := sum(bool(marks.label) for marks in chart.marks):
        beside: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}
        place = beside if entries > 3 else {}
        for text in ax.legend(frameon=False, fontsize="small", **place).get_texts():
            text.set(**_PLAIN)


def _draw_marks(marks: Marks, ax: Axes) -> None:
    x, y, x2, y2 = marks.arrays()
    style: dict[str, Any] = {"color": marks.colour, "label": marks.label or None}
    if marks.kind == "dot":
        ax.plot(x, y, "o", markersize=5, **style)
    elif marks.kind == "box":
        ax.bar(x, y2 - y, x2 - x, y, align="edge", **style)
    elif marks.kind == "band":
        ax.stairs(y2, np.append(x, x2[-1]), baseline=y, fill=True, **style)
    else:
        segments = np.column_stack([x, y, x2, y2]).reshape(-1, 2, 2)
        ax.add_collection(LineCollection(list(segments), linewidths=2, **style))


def _draw_grid(grid: Grid, ax: Axes) -> None:
    scale = grid.scale
    norm = (colors.LogNorm if scale.log else colors.Normalize)(scale.low, scale.high)
    shades = colors.LinearSegmentedColormap.from_list("chipdask", list(grid.palette))
    image = ax.imshow(grid.values, cmap=shades, norm=norm, interpolation="nearest")
    ax.set_aspect(grid.values.shape[1] / grid.values.shape[0])
    _label(ax.figure.colorbar(image, ax=ax, shrink=0.85).ax.yaxis, scale)
    for axis, side, line in (
        (ax.yaxis, grid.rows, ax.axhline),
        (ax.xaxis, grid.columns, ax.axvline),
    ):
        _label(axis, Axis(0, 1, side.ticks, side.title))
        for place in side.dividers:
            line(place, color=INK, linewidth=0.5, alpha=0.5)
    if grid.cell_text and grid.is_labelled:
        dark, size = grid.is_dark(), min(10, 80 / max(grid.values.shape))
        for a, b in np.argwhere(~np.isnan(grid.values)):
            text, colour = grid.cell_text(grid.values[a, b]), "white" if dark[a, b] else INK
            ax.text(b, a, text, color=colour, size=size, ha="center", va="center")
