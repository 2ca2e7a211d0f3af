"""What scoring a window gives."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from chipdask.anomalies.ranking import Ranking
from chipdask.read import Clock

TABLES = ("pairs", "nodes", "block_pairs")
Past = tuple[np.ndarray, np.ndarray]
"""What was observed and what was expected, in each past window and then in the scored one."""


@dataclass(frozen=True)
class Verdict:
    """A window as it was judged, by habits or by the model, in terms of codes."""

    rankings: dict[str, Ranking]
    whole: Past
    surprise: float
    """Of the whole log's total, either way."""
    past: Callable[[str, int, int], Past | None]
    """From a table's name and a row's two keys."""


@dataclass(frozen=True)
class Finding:
    table: str
    """One of `TABLES`, or "log"."""
    row: dict[str, Any]
    """Its row of that table. Empty for the whole log."""
    observed: int
    expected: float
    direction: str
    p_value: float
    q_value: float
    past: pd.DataFrame
    """`start` (an offset), `observed` and `expected`, for each past window and last the scored one.
    Nothing is expected of the first few."""


@dataclass(frozen=True)
class Anomalies:
    pairs: pd.DataFrame
    nodes: pd.DataFrame
    block_pairs: pd.DataFrame
    """As `anomalies` returns them."""
    clock: Clock
    since: float
    until: float
    """The window, in offsets on the clock."""
    direction: str
    whole: Finding
    """The whole log, which is tested both ways."""
    findings: tuple[Finding, ...]
    """The few that matter most."""
    n_findings: dict[str, int]
    n_tested: dict[str, int]
    """By table, and for "log". Both count unlisted rows too."""
    n_nodes: int
    n_pairs: int
    """How many there could be, silent ones included."""
    n_new_nodes: int
    from_habits: bool
    """False if the window was judged by the model's rates."""

    @property
    def n_events(self) -> int:
        return self.whole.observed

    @property
    def expected(self) -> float:
        return self.whole.expected
