"""A section that opens a page, as plain values, so that a checkpoint can keep it."""

import json
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from chipdask.model.known_blocks import rows_of
from chipdask.model.result import Result
from chipdask.report.chart import GREY, ORANGE, REDS, Axis, Chart, Marks, linear_axis
from chipdask.report.tables import Table
from chipdask.report.wording import as_typed, number

SHOWN_ROWS = 10
LONGEST_ID = 80


@dataclass(frozen=True)
class Card:
    """A finding, with the past windows and last the scored one."""

    headline: str
    detail: str
    windows: list[str]
    observed: list[float]
    expected: list[float]
    """NaN where there was too little past."""
    unusual: bool

    def chart(self) -> Chart:
        observed, expected, n = np.array(self.observed), np.array(self.expected), len(self.windows)
        place, known = np.arange(n), np.isfinite(expected)
        tips = [
            f"{window}: {seen:,.0f} observed, {number(usual)} expected"
            for window, seen, usual in zip(self.windows, observed, expected, strict=True)
        ]
        y = linear_axis(0, max(1.08 * max(observed.max(), expected[known].max(initial=0)), 5))
        ticks = list(enumerate(self.windows))[:: -max(1, 7 * -(-n // 28) if n > 10 else -(-n // 4))]
        colour = REDS[3] if self.unusual else GREY
        level = (place[known] - 0.5, expected[known], place[known] + 0.5, expected[known])
        marks = [
            Marks("box", n - 1.5, 0, n - 0.5, y.high, "#fbe3dd" if self.unusual else "#f1f3f6"),
            Marks(
                "box", place[:-1] - 0.4, 0, place[:-1] + 0.4, observed[:-1], "#8fb8e0", "observed"
            ),
            Marks("box", n - 1.4, 0, n - 0.6, observed[-1], colour),
            Marks("line", *level, ORANGE, "expected"),
            Marks("box", place - 0.5, 0, place + 0.5, y.high, "none", tips=tips),
        ]
        x = Axis(-0.5, max(n, 7) - 0.5 + n / 20, ticks[::-1])
        return Chart(self.headline, self.detail, x, y, marks, height=96)


@dataclass(frozen=True)
class Section:
    anchor: str
    link: str
    heading: str
    lead: str
    cards: list[Card] = field(default_factory=list)
    tables: dict[str, Table] = field(default_factory=dict)
    """By title. Only the first is open, and only if there are no cards."""
    node_rows: list[int] = field(default_factory=list)
    """The rows, in the table of nodes, of those that it names. The look-up holds them too."""

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str | bytes) -> "Section":
        saved = json.loads(text)
        cards = [Card(**card) for card in saved["cards"]]
        tables = {title: Table(**table) for title, table in saved["tables"].items()}
        return cls(**saved | {"cards": cards, "tables": tables})


def pair_name(result: Result, row: dict[Any, Any]) -> str:
    ends = (as_typed(row[end], LONGEST_ID) for end in ("sender", "receiver"))
    return (" \u2194 " if result.undirected else " \u2192 ").join(ends)


def rows_named(result: Result, *tables: pd.DataFrame) -> list[int]:
    """Where the fit has the nodes that some tables of nodes or of pairs name."""
    named = pd.concat(
        pd.DataFrame({"side": table.get("side", column), "node": table[column]})
        for table in tables
        for column in ("node", "sender", "receiver")
        if column in table
    )
    ids = pd.MultiIndex.from_frame(named) if result.two_sided else pd.Index(named["node"])
    return [row for row in rows_of(result.nodes.index, ids).tolist() if row >= 0]
