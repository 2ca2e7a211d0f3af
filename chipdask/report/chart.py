"""Figures as plain data, which the page and Matplotlib both draw."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from chipdask.report.wording import brief

BLUE, ORANGE, GREY, INK = "#2b6cb0", "#d9730d", "#a9b2bd", "#1c2530"
GROUP_COLOURS = (
    *(BLUE, "#e8a33d", "#3a9d7c", "#c9574f", "#8266b5"),
    *("#6cb6d9", "#94663f", "#dd8fbf", "#a3b547", "#33475b"),
)
BLUES = ("#f2f7fc", "#b9d5ec", "#5b9bd0", "#1f5fa6", "#0b2c5c")
ORANGES = ("#fff6e8", "#fbd39a", "#f0913a", "#bf4d10", "#6b2404")
GREENS = ("#f1f9f4", "#b5e0c9", "#55b294", "#1b7a6b", "#093f3c")
REDS = ("#fdf5f3", "#f7c5b8", "#e57f6b", "#b8352f", "#641018")
INKS = ("#c5d9ee", "#6ea6d6", "#2b6cb0", "#123a70", "#050f24")


@dataclass(frozen=True)
class Axis:
    """`low` is at the left or the bottom, and may be the larger number."""

    low: float
    high: float
    ticks: Sequence[tuple[float, str]]
    title: str = ""
    log: bool = False
    dates: bool = False
    """Whether the numbers are days since 1970."""

    def place(self, values: ArrayLike) -> np.ndarray:
        """Where values lie, from 0 to 1. Those beyond an end stay at it."""
        ends = np.array([self.low, self.high], np.float64)
        inside = np.clip(np.asarray(values, np.float64), ends.min(), ends.max())
        if self.log:
            ends, inside = np.log(ends), np.log(inside)
        return (inside - ends[0]) / (ends[1] - ends[0])


@dataclass(frozen=True)
class Marks:
    """Marks of one kind. A box or a line spans (x, y) to (x2, y2), and a dot is at (x, y).

    A band is a row of touching boxes that is drawn as one shape.
    """

    kind: Literal["box", "line", "dot", "band"]
    x: ArrayLike
    y: ArrayLike
    x2: ArrayLike = 0.0
    y2: ArrayLike = 0.0
    colour: str = BLUE
    label: str = ""
    """The entry in the legend, if any."""
    tips: Sequence[str] = ()

    def arrays(self) -> Sequence[np.ndarray]:
        corners = (self.x, self.y, self.x2, self.y2)
        return np.broadcast_arrays(*(np.atleast_1d(np.asarray(c, np.float64)) for c in corners))


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    x: Axis
    y: Axis
    marks: Sequence[Marks]
    height: int = 210
    """In the page, in pixels."""


@dataclass(frozen=True)
class Side:
    """The rows or the columns of a grid. Places are in cells from the first cell's centre."""

    title: str
    ticks: Sequence[tuple[float, str]]
    dividers: Sequence[float] = ()


@dataclass(frozen=True)
class Grid:
    """A square of coloured cells, with row 0 at the top. NaN is left blank."""

    title: str
    caption: str
    values: np.ndarray
    scale: Axis
    palette: Sequence[str]
    rows: Side
    columns: Side
    cell_text: Callable[[float], str] | None = field(default=None, repr=False)
    tip: Callable[[int, int], str] | None = field(default=None, repr=False)

    @property
    def is_labelled(self) -> bool:
        """Whether each cell has room for its number."""
        return self.cell_text is not None and max(self.values.shape) <= 12

    def is_dark(self) -> np.ndarray:
        return self.scale.place(self.values) > 0.58


def linear_axis(
    low: float,
    high: float,
    title: str = "",
    factor: float = 1.0,
    show: Callable[[float], str] | None = None,
) -> Axis:
    """An axis whose ticks are round numbers once multiplied by `factor`."""
    if not high > low:
        high = low + (abs(low) or 1 / factor)
    rough = (high - low) * factor / 5
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(s * power for s in (1, 2, 5, 10, 20) if s * power >= rough * 0.999)
    first, last = math.ceil(low * factor / step - 1e-9), math.floor(high * factor / step + 1e-9)
    shown = [i * step for i in range(first, last + 1)]
    if show is None:
        # Ticks that are close together need more digits than a brief number has.
        exact = all(math.isclose(float(f"{v:.2g}"), v) and not 0 < v < 0.01 for v in shown)
        show = brief if exact else "{:,.7g}".format
    return Axis(low, high, [(value / factor, show(value)) for value in shown], title)


def log_axis(low: float, high: float, title: str = "", factor: float = 1.0) -> Axis:
    """A logarithmic axis whose ticks are round numbers once multiplied by `factor`."""
    if high < 5 * low:
        ticks = linear_axis(low, high, title, factor)
        return Axis(low, ticks.high, ticks.ticks, title, log=True)
    first, last = math.floor(math.log10(low * factor)), math.ceil(math.log10(high * factor))
    decades = math.log10(high / low)
    steps = (1, 2, 5) if decades < 1.7 else (1, 3) if decades < 2.7 else (1,)
    powers = range(first, last + 1, math.ceil(decades / 6))
    shown = [step * 10.0**power for power in powers for step in steps]
    inside = [value for value in shown if low * 0.999 <= value / factor <= high * 1.001]
    return Axis(low, high, [(value / factor, brief(value)) for value in inside], title, log=True)


def category_axis(labels: Sequence[str], title: str = "", most: int = 20) -> Axis:
    """An axis with an item at each whole number, of which about `most` at most are named."""
    stride = next(
        s for p in range(9) for s in (10**p, 2 * 10**p, 5 * 10**p) if len(labels) <= most * s
    )
    return Axis(-0.5, len(labels) - 0.5, list(enumerate(labels))[::stride], title)


def row_axis(labels: Sequence[str]) -> Axis:
    """An upright axis with the first item at the top."""
    return Axis(len(labels) - 0.5, -0.5, list(enumerate(labels)))
