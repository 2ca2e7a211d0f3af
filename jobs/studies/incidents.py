"""Incidents to plant in one night of a real log, and a rolling z-score to compare with."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

DAY, HOUR = 86400, 3600
RECENT_DAYS = 14
ENDS = ["sender", "receiver"]


@dataclass(frozen=True)
class Night:
    frame: pd.DataFrame
    """`sender`, `receiver` and `time` in seconds, up to the night's end."""
    since: int

    @cached_property
    def today(self) -> pd.Series:
        return self.frame["time"] >= self.since

    @cached_property
    def contacts(self) -> pd.DataFrame:
        """Each event from either end: `node`, `partner` and `day`, which is 0 for the night's."""
        sender, receiver = (self.frame[end].to_numpy() for end in ENDS)
        day = np.tile((self.frame["time"].to_numpy() - self.since) // DAY, 2).astype(int)
        ends = {"node": np.append(sender, receiver), "partner": np.append(receiver, sender)}
        return pd.DataFrame(ends | {"day": day})

    @cached_property
    def nodes(self) -> pd.DataFrame:
        """Events by node and day, for the recent days and the night's."""
        return _daily(self.contacts, ["node"])

    @cached_property
    def pairs(self) -> pd.DataFrame:
        return _daily(self.frame.assign(day=(self.frame["time"] - self.since) // DAY), ENDS)

    @cached_property
    def met(self) -> pd.DataFrame:
        return self.contacts[self.contacts["day"] < 0].drop_duplicates(["node", "partner"])

    @cached_property
    def partners(self) -> pd.DataFrame:
        """By node, how many it had in the night (`size`), and how many were new (`sum`)."""
        now = self.contacts[self.contacts["day"] == 0].drop_duplicates()
        now = now.merge(self.met, "left", ["node", "partner"])
        return now["day_y"].isna().groupby(now["node"]).agg(["size", "sum"])

    def strangers(self, node: int, n: int, rng: np.random.Generator) -> np.ndarray:
        """Nodes that it has never met. Where there are too few, any others make up the number."""
        others = rng.permutation(self.met["node"][self.met["node"] != node].unique())
        known = np.isin(others, self.met["partner"][self.met["node"] == node])
        return np.resize(others[np.argsort(known, kind="stable")], n)

    def z_scores(self, table: str) -> pd.Series:
        """The night's counts against the recent days' mean and deviation, which is at least 1."""
        counts = getattr(self, table)
        past = counts.drop(columns=0)
        return (counts[0] - past.mean(axis=1)) / past.std(axis=1).clip(lower=1)


def _daily(rows: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    days = range(max(-RECENT_DAYS, int(rows["day"].min())), 1)
    counts = rows[rows["day"] >= days[0]].groupby([*keys, "day"]).size()
    return counts.unstack(fill_value=0).reindex(columns=days, fill_value=0)


@dataclass(frozen=True)
class Incident:
    frame: pd.DataFrame
    table: str
    key: Any
    direction: str
    size: int
    """The events that were added, removed or redirected."""
    alike: int
    """How many others did as much in that night, unplanted."""

    @property
    def thin(self) -> bool:
        """Whether it is too small to be an incident, or the top ten is full of its like."""
        return self.size < 10 or self.alike >= 10


def _usual(counts: pd.DataFrame) -> pd.Series:
    return counts.drop(columns=0).mean(axis=1)


def _added(night: Night, sender: int, receiver: Any, times: np.ndarray) -> pd.DataFrame:
    more = pd.DataFrame({"sender": sender, "receiver": receiver, "time": night.since + times})
    return pd.concat([night.frame, more], ignore_index=True)


def strangers(night: Night, rng: np.random.Generator) -> Incident:
    """A node from the quieter half of the recently active writes to 30 strangers in an hour."""
    usual = _usual(night.nodes)
    node = rng.choice(usual.index[(usual > 0) & (usual <= usual[usual > 0].median())])
    times = rng.integers(23) * HOUR + rng.integers(HOUR, size=30)
    frame = _added(night, node, night.strangers(node, 30, rng), times)
    return Incident(frame, "nodes", node, "up", 30, (night.partners["sum"] >= 30).sum())


def silence(night: Night, rng: np.random.Generator) -> Incident:
    """Of the 50 busiest nodes, one of the five whose daily counts vary least has no events."""
    usual = _usual(night.nodes)
    busy = night.nodes.loc[usual.nlargest(50).index].drop(columns=0)
    node = rng.choice((busy.std(axis=1) / busy.mean(axis=1)).nsmallest(5).index)
    lost = night.today & (night.frame[ENDS] == node).any(axis=1)
    alike = ((usual >= usual[node]) & (night.nodes[0] == 0)).sum()
    return Incident(night.frame[~lost], "nodes", node, "down", lost.sum(), alike)


def flood(night: Night, rng: np.random.Generator) -> Incident:
    """One of the 50 pairs that met on most recent days gets 20 times its daily mean."""
    usual, days = _usual(night.pairs), (night.pairs.drop(columns=0) > 0).sum(axis=1)
    pair = days.nlargest(50).index[rng.integers(min(50, len(days)))]
    n = round(20 * usual[pair])
    frame = _added(
        night, pair[0], pair[1], rng.integers(DAY, size=max(n - night.pairs[0][pair], 0))
    )
    alike = ((night.pairs[0] >= n) & (night.pairs[0] >= 20 * usual)).sum()
    return Incident(frame, "pairs", pair, "up", n, alike)


def swap(night: Night, rng: np.random.Generator) -> Incident:
    """One of the ten busiest nodes, both lately and in the night, has each partner replaced."""
    node = rng.choice(np.minimum(_usual(night.nodes), night.nodes[0]).nlargest(10).index)
    frame, own = night.frame.copy(), night.today & (night.frame[ENDS] == node).any(axis=1)
    old = np.setdiff1d(frame.loc[own, ENDS], node)
    new = dict(zip(old, night.strangers(node, len(old), rng), strict=True)) | {node: node}
    frame.loc[own, ENDS] = frame.loc[own, ENDS].map(new.get)
    alike = (night.partners["sum"] >= np.maximum(len(old), 0.9 * night.partners["size"])).sum()
    return Incident(frame, "nodes", node, "up", own.sum(), alike)


INCIDENTS: tuple[Callable[[Night, np.random.Generator], Incident], ...] = (
    strangers,
    silence,
    flood,
    swap,
)
