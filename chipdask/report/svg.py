"""Figures laid out for the page's templates.

Positions are percentages of the plot, so a figure stretches to any width while its text keeps its
size. Nothing here writes markup: the templates do, and they escape all text.
"""

import base64
import io
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from PIL import Image, ImageColor

from chipdask.report.chart import Axis, Chart, Grid, Marks

CHARACTER = 6.6
"""The width of a character of a tick's label, in pixels."""
NARROWEST = 310
"""The width of a figure on a phone."""
MOST_CELLS = 25
"""A larger grid is a picture, without a tip for each cell."""
SHADES = 64


def lay_out(figure: Chart | Grid) -> dict[str, Any]:
    return _chart(figure) if isinstance(figure, Chart) else _grid(figure)


def _percent(places: np.ndarray) -> list[float]:
    return np.round(100 * places, 2).tolist()


def _ticks(axis: Axis, upright: bool = False) -> list[tuple[float, str]]:
    places = axis.place([value for value, _ in axis.ticks])
    labels = [label for _, label in axis.ticks]
    return list(zip(_percent(1 - places if upright else places), labels, strict=True))


def _frame(x: Axis, y: Axis) -> dict[str, Any]:
    """Both sides' ticks and the room that they need. Crowded labels are slanted."""
    across, up = _ticks(x), _ticks(y, upright=True)
    lengths = CHARACTER * np.array([len(label) for _, label in across])
    left = round(10 + CHARACTER * max((len(label) for _, label in up), default=0))
    gaps = np.diff([place for place, _ in across]) * (NARROWEST - left) / 100
    slanted = bool((gaps < (lengths[1:] + lengths[:-1]) / 2 + 1).any())
    return {
        "across": across,
        "up": up,
        "slanted": slanted,
        "left": left,
        "below": round(16 + 0.72 * lengths.max()) if slanted else 22 if across else 4,
        "x_title": x.title,
        "y_title": y.title,
    }


def _chart(chart: Chart) -> dict[str, Any]:
    layers = [_layer(marks, chart.x, chart.y) for marks in chart.marks]
    return {"grid": False, "layers": layers, **_frame(chart.x, chart.y)}


def _layer(marks: Marks, x_axis: Axis, y_axis: Axis) -> dict[str, Any]:
    x, y, x2, y2 = marks.arrays()
    x, x2, y, y2 = x_axis.place(x), x_axis.place(x2), 1 - y_axis.place(y), 1 - y_axis.place(y2)
    layer: dict[str, Any] = {"kind": marks.kind, "colour": marks.colour, "label": marks.label}
    if marks.kind == "band":
        along = np.column_stack([x, x2]).ravel()
        outline = np.append(along, along[::-1]), np.append(y2.repeat(2), y.repeat(2)[::-1])
        points = zip(*map(_percent, outline), strict=True)
        return {**layer, "points": " ".join(f"{a:g},{b:g}" for a, b in points)}
    if marks.kind == "box":
        x, y, x2, y2 = np.minimum(x, x2), np.minimum(y, y2), abs(x2 - x), abs(y2 - y)
    tips = marks.tips or [""] * len(x)
    return {**layer, "shapes": list(zip(*map(_percent, (x, y, x2, y2)), tips, strict=True))}


def _grid(grid: Grid) -> dict[str, Any]:
    n_rows, n_columns = grid.values.shape
    n = max(n_rows, n_columns)
    x = Axis(-0.5, n_columns - 0.5, grid.columns.ticks, grid.columns.title)
    y = Axis(n_rows - 0.5, -0.5, grid.rows.ticks, grid.rows.title)
    blank = np.isnan(grid.values)
    shade = np.rint(np.nan_to_num(grid.scale.place(grid.values)) * (SHADES - 1)).astype(np.uint8)
    colours = _ramp(grid.palette)
    layout = {
        "grid": True,
        "n": n,
        "shape": grid.values.shape,
        "uprights": _percent(x.place(grid.columns.dividers)),
        "levels": _percent(1 - y.place(grid.rows.dividers)),
        "key": _ticks(grid.scale),
        **_frame(x, y),
    }
    if n > MOST_CELLS or grid.tip is None:
        return {**layout, "picture": _png(np.where(blank, SHADES, shade), colours)}
    dark, show = grid.is_dark(), grid.cell_text if grid.is_labelled else None
    spare = r"^0(?=\.\d{3})" if n > 8 else ""
    cells = [
        {
            "row": a,
            "column": b,
            "colour": "#{:02x}{:02x}{:02x}".format(*colours[shade[a, b]]),
            "dark": dark[a, b],
            "text": re.sub(spare, "", show(grid.values[a, b])) if show else "",
            "tip": grid.tip(a, b),
        }
        for a, b in np.argwhere(~blank).tolist()
    ]
    longest = max((len(cell["text"]) for cell in cells), default=0)
    return {**layout, "cells": cells, "text_size": round(135 / n / max(longest, 4), 2)}


def _ramp(palette: Sequence[str]) -> np.ndarray:
    """uint8, (SHADES, 3): evenly from the first colour to the last."""
    stops = np.array([ImageColor.getrgb(colour) for colour in palette])
    along = np.linspace(0, len(stops) - 1, SHADES)
    channels = [np.interp(along, np.arange(len(stops)), channel) for channel in stops.T]
    return np.rint(channels).T.astype(np.uint8)


def _png(shades: np.ndarray, colours: np.ndarray) -> str:
    """A picture in base64, in which the shade after the last is white."""
    picture = Image.fromarray(shades.astype(np.uint8))
    picture.putpalette([*colours.ravel().tolist(), 255, 255, 255])
    file = io.BytesIO()
    picture.save(file, "PNG", compress_level=3)
    return base64.b64encode(file.getvalue()).decode()
