"""Judge a window by what each pair, node and block pair did in the windows before it."""

from dataclasses import dataclass
from functools import partial, update_wrapper

import numpy as np

from chipdask.anomalies import tally_kernels as tallied
from chipdask.anomalies.findings import Past, Verdict
from chipdask.anomalies.habit import REPLAYED_ROWS, Exposure, Habit, evenly
from chipdask.anomalies.habit_kernels import FEWEST_ACTIVE
from chipdask.anomalies.level import Level, whole_log
from chipdask.anomalies.ranking import (
    DORMANT_PARTNERS,
    EVENTS,
    FEW_SENT,
    NEW_PARTNERS,
    OTHER_PARTNERS,
    Ranking,
    Tests,
)
from chipdask.anomalies.tally import counts_of, tally
from chipdask.anomalies.windows import Windows
from chipdask.engine import call, fold, share, total
from chipdask.intensity import History, Nodes
from chipdask.shard import Shard

UNITS_AT_ONCE = 50_000
MOST_RARITY = 2.0
"""A first contact alone is never more surprising than this, even where nobody makes any."""
FAMILIAR_WORTH = 8.0
"""The events that a familiar partner counts as. Familiarity varies far less than a Poisson count,
and a fitted law can only be wider than that. At this scale the law is free to fit."""
DORMANT_WORTH = 2.0
"""What a stranger counts as who has long had no events. In every public log, real first contacts go
to those who are about, so a few to the dormant say more than as many to anyone."""
OF_STRANGERS = (NEW_PARTNERS, DORMANT_PARTNERS)


@dataclass(frozen=True)
class _Volume:
    """The tests of one kind of unit's events."""

    level: Level
    shortfall: Habit
    """It also gives the expected events."""
    excess: Habit | None
    down: bool
    least: float
    """What is expected of a unit with no past: one event in the history, shared among all."""

    @classmethod
    def learnt(
        cls, sample: np.ndarray, windows: Windows, level: Level, direction: str, n_units: float
    ) -> "_Volume":
        def habit(excess: bool) -> Habit:
            return Habit.learnt(windows, sample, level.exposure, excess)

        least = level.actual[-1] / (windows.n_past + windows.earlier) / max(n_units, 1)
        excess = None if direction == "down" else habit(True)
        return cls(level, habit(False), excess, direction != "up", least)

    def tests(self, counts: np.ndarray) -> tuple[np.ndarray, Tests, Tests]:
        exposure, up = self.level.exposure, {}
        few, expected = self.shortfall.test(counts, exposure)
        if self.excess:
            up[EVENTS] = self.excess.test(counts, exposure)[0]
        return np.maximum(expected, self.least), up, {EVENTS: few} if self.down else {}

    def past(self, counts: np.ndarray) -> Past:
        return counts[1:], self.shortfall.means(counts, self.level.exposure)


def judge_by_habits(history: History, windows: Windows, direction: str, top: int) -> Verdict:
    log, nodes = history.log, history.nodes
    tallies, sample = tally(history, windows)
    events = tallies.nodes[..., tallied.SENT] + tallies.nodes[..., tallied.RECEIVED]
    level = Level.of(events, tallies, windows, history.warp)
    n_known = int(events[:, :-1].any(axis=1).sum())
    by_block_pair, listed = tallies.block_pairs, nodes.pairs.listed
    volumes = {
        name: _Volume.learnt(counts, windows, level, direction, n_units)
        for name, counts, n_units in (
            ("pairs", sample, float(n_known) ** 2),
            ("nodes", events[_sampled(events)], n_known),
            ("block_pairs", by_block_pair[_sampled(by_block_pair)], len(listed)),
        )
    }
    merge = update_wrapper(partial(Ranking.merged, top=top), Ranking.merged)
    of_pairs = share(volumes["pairs"])
    parts = [call(_rank_pairs, shard, of_pairs, top) for shard in log.shards]
    rankings = {
        "pairs": log.engine.fetch(fold(merge, parts)),
        "nodes": _rank_nodes(nodes, tallies.nodes, events, volumes["nodes"], top),
        "block_pairs": Ranking.of(
            (listed, listed), *volumes["block_pairs"].tests(by_block_pair[listed]), top
        ),
    }

    def past(table: str, first: int, second: int) -> Past:
        if table != "pairs":
            return volumes[table].past((events if table == "nodes" else by_block_pair)[first])
        parts = [call(_pair_counts, shard, first, second, windows) for shard in log.shards]
        return volumes[table].past(log.engine.fetch(total(parts)))

    totals, usual, surprise = whole_log(tallies, windows, history.warp)
    return Verdict(rankings, (totals, usual), surprise, past)


def _sampled(counts: np.ndarray) -> np.ndarray:
    return evenly(np.flatnonzero(counts[:, 1:-1].any(axis=1)), REPLAYED_ROWS // counts.shape[1])


def _rank_pairs(shard: Shard, volume: _Volume, top: int) -> Ranking:
    windows, parts = volume.shortfall.windows, []
    before, now = tallied.activity(shard.bounds, shard.time, windows.grid).T
    # Earlier time than the past windows counts as one more window with events.
    due = (before >= FEWEST_ACTIVE - 1) & volume.down
    wanted = np.flatnonzero(due | ((now > 0) & (volume.excess is not None)))
    for runs in _slices(wanted):
        low, high, back = shard.low[runs >> 1], shard.high[runs >> 1], runs & 1
        keys = np.where(back, high, low), np.where(back, low, high)
        parts.append(Ranking.of(keys, *volume.tests(counts_of(shard, runs, windows)), top))
    return Ranking.merged(parts, top)


def _pair_counts(shard: Shard, sender: int, receiver: int, windows: Windows) -> np.ndarray:
    pair = np.flatnonzero(shard.low == min(sender, receiver))
    pair = pair[shard.high[pair] == max(sender, receiver)]
    return counts_of(shard, 2 * pair + (sender > receiver), windows).sum(axis=0)


def _rank_nodes(
    nodes: Nodes, tallies: np.ndarray, events: np.ndarray, volume: _Volume, top: int
) -> Ranking:
    windows, level = volume.shortfall.windows, volume.level
    reasons = [*OF_STRANGERS, OTHER_PARTNERS] if volume.excess else []
    if volume.down and not nodes.pairs.undirected and nodes.receiving is None:
        reasons.append(FEW_SENT)
    sample = tallies[_sampled(events)]
    measures = {reason: _measure(sample, reason, level) for reason in reasons}
    habits = {r: Habit.learnt(windows, *measures[r], r in OF_STRANGERS) for r in reasons}

    judged = slice(windows.warm_up, -1)
    n_active = np.count_nonzero(
        sample[:, judged, tallied.SENT] + sample[:, judged, tallied.RECEIVED]
    )

    # How rare it is to write to any such stranger, which those tests take as given.
    n_some = {r: np.count_nonzero(measures[r][0][:, judged]) for r in reasons if r in OF_STRANGERS}
    rarity = {r: min(np.log((n_active + 1) / (n + 1)), MOST_RARITY) for r, n in n_some.items()}

    def tests(codes: np.ndarray) -> tuple[np.ndarray, Tests, Tests]:
        expected, up, down = volume.tests(events[codes])
        some = tallies[codes]
        for reason, habit in habits.items():
            surprise = habit.test(*_measure(some, reason, level))[0]
            if reason in OF_STRANGERS:
                surprise = np.where(np.isnan(surprise), 0, surprise + rarity[reason])
                surprise[np.isnan(up[EVENTS])] = np.nan
            (down if reason == FEW_SENT else up)[reason] = surprise
        return expected, up, down

    wanted = np.flatnonzero(events[:, 1:].any(axis=1) if volume.down else events[:, -1])
    means, *ways = zip(*map(tests, _slices(wanted)), strict=True)
    up, down = ({r: np.concatenate([part[r] for part in way]) for r in way[0]} for way in ways)
    return Ranking.of((wanted, wanted), np.concatenate(means), up, down, top, tempered=True)


def _slices(units: np.ndarray) -> list[np.ndarray]:
    return np.array_split(units, 1 + len(units) // UNITS_AT_ONCE)


def _measure(tallies: np.ndarray, reason: int, level: Level) -> tuple[np.ndarray, Exposure]:
    """The counts and the exposure of one of the nodes' further tests."""
    if reason == FEW_SENT:
        return tallies[..., tallied.SENT], level.exposure
    partners = tallies[..., tallied.PARTNERS]
    if reason in OF_STRANGERS:
        # They count for more in a small circle: the unit is the root of its usual size.
        logs, strangers = np.log1p(partners, dtype=float), tallies[..., tallied.STRANGERS]
        if reason == DORMANT_PARTNERS:
            strangers = np.floor(DORMANT_WORTH * tallies[..., tallied.DORMANCY] + 0.5)
        circle = np.exp((logs.cumsum(axis=1) - logs) / np.arange(-1, logs.shape[1] - 1).clip(1))
        counts = np.minimum(strangers, 1 + (strangers - 1) / np.sqrt(circle))
        return counts, level.exposure
    # Partners beyond a node's recent number are not expected to be familiar.
    recency = tallied.FADING ** -np.arange(partners.shape[1])
    met, active = (np.cumsum(x * recency, axis=1)[:, :-1] for x in (partners, partners > 0))
    exposure = np.minimum(partners, np.pad(met / active.clip(min=1), ((0, 0), (1, 0))))
    familiar = FAMILIAR_WORTH * tallies[..., tallied.FAMILIARITY]
    return familiar, Exposure(exposure, np.empty(0), np.ones(len(level.actual)))
