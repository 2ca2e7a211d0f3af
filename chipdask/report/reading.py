"""A result as the report speaks of it: names for its groups and units for its rates."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from chipdask.checks.partners import busiest
from chipdask.checks.significance import LEAST_EVENTS, POOR, POOR_SHARE, UNCHECKED, VERDICTS
from chipdask.model.intervals import confidence_intervals
from chipdask.model.result import Result
from chipdask.read import Clock
from chipdask.report.levels import MOST_BLOCKS, Level
from chipdask.report.wording import LONGEST_TEXT, Unit, as_typed, pair_rate_unit, time_unit

MOST_RIVALS = 100
"""Among thousands of block pairs the extremes are mostly noise, so only the busiest compete."""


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

    @property
    def by_sender(self) -> bool:
        """Whether senders have habits of their own, so that mu, m and beta are only summaries and
        the timing is checked sender by sender."""
        return self.result.intensity.unit == "sender"

    @property
    def is_one_group(self) -> bool:
        """Or one for each side."""
        return self.k <= 1 + self.result.two_sided

    @property
    def has_families(self) -> bool:
        return self.k > MOST_BLOCKS

    @cached_property
    def blocks(self) -> Level:
        return Level.of_blocks(self.result)

    @cached_property
    def overview(self) -> Level:
        """What the figures are drawn by."""
        return Level.of_families(self.result) if self.has_families else self.blocks

    @cached_property
    def pairs(self) -> pd.DataFrame:
        """The block pairs with their checks and burst lengths, those with most events first."""
        table = self.result.block_pairs.copy()
        checked = self.result.checks.residuals
        for name in ("p_value", "misfit", "verdict"):
            table[name] = checked[name].array
        for name, before in (("at_bound", False), ("converged", True)):  # Format 1 has neither.
            table[name] = table.get(name, before)
        # With no follow-ups, the decay is arbitrary.
        table["delay"] = (1 / table["beta"]).where(table["m"] > 0)
        return table.sort_values("n_events", ascending=False, kind="stable")

    @cached_property
    def solid_pairs(self) -> pd.DataFrame:
        """The block pairs with enough events to be named in a finding."""
        pairs = self.pairs
        solid = pairs[(pairs["n_events"] >= LEAST_EVENTS) & ~pairs["degenerate"].astype(bool)]
        solid = solid.head(MOST_RIVALS) if self.has_families else solid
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
        shares = {name: events.get(name, 0) / self.result.log.n_events for name in VERDICTS}
        shares[UNCHECKED] += 1 - events.sum() / self.result.log.n_events  # The pooled ones.
        return shares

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
    def unplaced(self) -> np.ndarray:
        """bool, (nodes,): those with too few partners to place. Known groups need no placing."""
        nodes = self.result.nodes
        if "placed" not in nodes or self.is_one_group or self.result.selection["rule"] == "known":
            return np.zeros(len(nodes), bool)
        return ~nodes["placed"].to_numpy(bool)

    @cached_property
    def _members(self) -> list[np.ndarray]:
        order = np.argsort(self.result.labels.astype(np.uint16), kind="stable")
        return np.split(order, np.cumsum(self.result.sizes)[:-1])

    def busiest_rows(self, block: int, top: int) -> np.ndarray:
        """Where a block's most active nodes are in the table of nodes."""
        members = self._members[block]
        return members[busiest(self.node_events[members], top)]

    def ids(self, rows: np.ndarray, longest: int = LONGEST_TEXT) -> list[str]:
        """The ids in some rows of the table of nodes, without their sides."""
        ids = self.result.nodes.index[rows].get_level_values(-1)
        if pd.api.types.is_integer_dtype(ids):
            return list(map(str, ids.tolist()))
        return [as_typed(node, longest) for node in ids.tolist()]
