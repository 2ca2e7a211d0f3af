"""A result as the report speaks of it: names for its groups and units for its rates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from chipdask.checks.significance import LEAST_EVENTS, POOR, VERDICTS
from chipdask.model.intervals import confidence_intervals
from chipdask.model.result import Result
from chipdask.read import Clock
from chipdask.report.wording import Unit, as_typed, pair_rate_unit, time_unit

PAIR = ["sender_block", "receiver_block"]
SHORT_NAME = 14
MOST_MEMBERS = 10


@dataclass(frozen=True)
class Reading:
    result: Result

    @property
    def clock(self) -> Clock:
        return self.result.log.clock

    @property
    def k(self) -> int:
        return self.result.n_blocks

    @property
    def undirected(self) -> bool:
        return self.result.rates.undirected

    @property
    def is_bursty(self) -> bool:
        """Whether the model has bursts at all."""
        return self.result.settings.model != "poisson"

    @cached_property
    def names(self) -> list[str]:
        """Each block's number, or the user's own name for it."""
        nodes = self.result.nodes
        names = [str(block) for block in range(self.k)]
        if "group" in nodes:
            for block, name in nodes.drop_duplicates("block")[["block", "group"]].to_numpy(object):
                names[block] = as_typed(name)
        return names

    @cached_property
    def short_names(self) -> list[str]:
        return [as_typed(name, SHORT_NAME) for name in self.names]

    def link(self, a: int, b: int) -> str:
        """A block pair in a few characters."""
        if self.k == 1:
            return "all pairs"
        if a == b:
            return f"within {self.short_names[a]}"
        arrow = "\u2194" if self.undirected else "\u2192"
        return f"{self.short_names[a]} {arrow} {self.short_names[b]}"

    def phrase(self, a: int, b: int) -> str:
        """A block pair as part of a sentence."""
        if a == b:
            return f"within group {self.names[a]}"
        if self.undirected:
            return f"between groups {self.names[a]} and {self.names[b]}"
        return f"from group {self.names[a]} to group {self.names[b]}"

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """The block pairs with their checks and burst lengths, those with most events first."""
        table = self.result.block_pairs.copy()
        checked = self.result.checks.residuals
        for name in ("p_value", "misfit", "verdict"):
            table[name] = checked[name].array
        # With no follow-ups, the decay is arbitrary.
        table["delay"] = (1 / table["beta"]).where(table["m"] > 0)
        return table.sort_values("n_events", ascending=False, kind="stable")

    @cached_property
    def solid_pairs(self) -> pd.DataFrame:
        """The block pairs with enough events to be named in a finding."""
        pairs = self.pairs
        solid = pairs[(pairs["n_events"] >= LEAST_EVENTS) & ~pairs["degenerate"].astype(bool)]
        return solid if len(solid) else pairs[pairs["n_events"] > 0]

    def intervals(self, top: int, level: float = 0.95) -> pd.DataFrame:
        """The intervals of the block pairs with most events."""
        busiest = self.pairs.head(top)
        table = confidence_intervals(self.result, level)
        return table.iloc[busiest.index[busiest["n_events"] > 0]]

    def typical(self, column: str) -> float:
        """The median of a column over events, or NaN if it has no values."""
        known = self.pairs[["n_events", column]].dropna().sort_values(column)
        if not len(known):
            return np.nan
        below = known["n_events"].to_numpy().cumsum()
        return float(known[column].iloc[np.searchsorted(below, below[-1] / 2)])

    @cached_property
    def rate_unit(self) -> Unit:
        """For mu and the mean rate."""
        active = self.pairs["rate"][self.pairs["n_events"] > 0]
        return pair_rate_unit(self.clock, self.result.log.duration, float(active.median()) / 2)

    @cached_property
    def decay_unit(self) -> Unit:
        """For alpha and beta."""
        span = time_unit(self.clock, 30 * self.typical("delay"))
        return Unit(1 / span.factor, f"per {span.name}")

    @cached_property
    def verdict_shares(self) -> dict[str, float]:
        """The share of events in block pairs with each verdict."""
        events = self.pairs.groupby("verdict")["n_events"].sum()
        return {name: events.get(name, 0) / self.result.log.n_events for name in VERDICTS}

    @property
    def fits_poorly(self) -> bool:
        return self.verdict_shares[POOR] >= 0.2

    @cached_property
    def node_events(self) -> np.ndarray:
        """The events that each node took part in."""
        nodes = self.result.nodes
        sent = nodes["sent"].to_numpy()
        return sent if self.undirected else sent + nodes["received"].to_numpy()

    @cached_property
    def _ranked(self) -> list[np.ndarray]:
        events = self.node_events.astype(np.int64)
        order = np.argsort(self.result.labels * (events.max() + 1) - events, kind="stable")
        return np.split(order, np.cumsum(self.result.sizes)[:-1])

    def members(self, block: int, top: int = MOST_MEMBERS) -> list[tuple[str, int]]:
        """A block's most active nodes, with their events."""
        rows = self._ranked[block][:top]
        ids = map(as_typed, self.result.nodes.index[rows])
        return list(zip(ids, self.node_events[rows].tolist(), strict=True))
