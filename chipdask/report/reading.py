"""A result as the report speaks of it: names for its groups and units for its rates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from chipdask.checks.significance import LEAST_EVENTS, POOR, POOR_SHARE, VERDICTS
from chipdask.model.intervals import confidence_intervals
from chipdask.model.result import Result
from chipdask.read import Clock
from chipdask.report.wording import Unit, as_typed, pair_rate_unit, time_unit

SHORT_NAME = 14


@dataclass(frozen=True)
class Reading:
    result: Result

    @property
    def assumed_unit(self) -> str | None:
        return self.result.log.assumed_unit

    @cached_property
    def clock(self) -> Clock:
        return self.result.log.shown_clock

    @property
    def k(self) -> int:
        return self.result.n_blocks

    @property
    def undirected(self) -> bool:
        return self.result.undirected

    @property
    def is_bursty(self) -> bool:
        """Whether the model has bursts at all."""
        return self.result.settings.kind.bursts

    @property
    def has_many_decays(self) -> bool:
        return self.result.settings.kind.many_decays and len(self.follow_ups[0]) > 1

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
        """Long names lose their middle, as they often differ only at the end."""
        half = SHORT_NAME // 2
        return [
            n if len(n) <= SHORT_NAME else f"{n[:half]}\u2026{n[1 - half :]}" for n in self.names
        ]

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
        busiest = busiest[busiest["n_events"] > 0]
        return confidence_intervals(replace(self.result, block_pairs=busiest), level)

    def typical(self, column: str) -> float:
        """The median of a column over events, or NaN if it has no values."""
        values, events = (self.pairs[name].to_numpy(np.float64) for name in (column, "n_events"))
        known = np.isfinite(values) & (events > 0)
        if not known.any():
            return np.nan
        return float(np.quantile(values[known], 0.5, weights=events[known], method="inverted_cdf"))

    @cached_property
    def rate_unit(self) -> Unit:
        """For mu and the mean rate."""
        active = self.pairs["rate"][self.pairs["n_events"] > 0]
        middle = np.sqrt(active.median()) * np.sqrt(self.typical("rate"))
        return pair_rate_unit(self.clock, self.result.log.duration, middle / 2)

    @cached_property
    def decay_unit(self) -> Unit:
        """For alpha and beta."""
        length = 30 * self.typical("delay")
        if self.clock.seconds_per_unit is None and length >= 1000:
            units = 10 ** int(np.log10(length / 3))
            return Unit(units, f"per {units:,} time units")
        span = time_unit(self.clock, length)
        return Unit(1 / span.factor, f"per {span.name}")

    @cached_property
    def follow_ups(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rising delays, and the repeats and replies per event at each."""
        intensity, events = self.result.intensity, self.result.by_row("n_events")
        nodes, shares = intensity.nodes(self.result.nodes.index), events / events.sum()
        by_way, parts = np.column_stack([shares, shares[intensity.pairs.reverse]]), []
        for found in filter(None, (term.follow_ups(nodes) for term in intensity.terms)):
            decays = np.exp(
                shares @ np.broadcast_to(np.log(found.decays), (len(shares), found.decays.shape[1]))
            )
            parts.append((decays, (by_way[..., None] * found.weights).sum(axis=0)))
        decays = np.sort(max((decays for decays, _ in parts), key=len, default=np.empty(0)))[::-1]
        weights = np.zeros((len(decays), 2))
        for own, values in parts:
            np.add.at(weights, np.abs(np.log(own[:, None] / decays)).argmin(axis=1), values.T)
        return 1 / decays, weights[:, 0], weights[:, 1]

    @cached_property
    def verdict_shares(self) -> dict[str, float]:
        """The share of events in block pairs with each verdict."""
        events = self.pairs.groupby("verdict")["n_events"].sum()
        return {name: events.get(name, 0) / self.result.log.n_events for name in VERDICTS}

    @property
    def fits_poorly(self) -> bool:
        return self.verdict_shares[POOR] >= POOR_SHARE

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

    def members(self, block: int, top: int) -> list[tuple[str, int]]:
        """A block's most active nodes, with their events."""
        rows = self._ranked[block][:top]
        ids = map(as_typed, self.result.nodes.index[rows])
        return list(zip(ids, self.node_events[rows].tolist(), strict=True))
