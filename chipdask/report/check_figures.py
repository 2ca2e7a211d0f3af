"""Figures that set the log beside the model: activity, rescaled waits and pair counts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from chipdask.report.chart import (
    BLUE,
    GREY,
    GROUP_COLOURS,
    ORANGE,
    Axis,
    Chart,
    Marks,
    category_axis,
    linear_axis,
    log_axis,
)
from chipdask.report.reading import Reading
from chipdask.report.wording import brief, number, several, time_unit

_DAY = 86400
_TICK_STEPS = (
    *((f"{n}s", n, "%H:%M:%S") for n in (1, 2, 5, 15, 30)),
    *((f"{n}min", 60 * n, "%H:%M") for n in (1, 2, 5, 15, 30)),
    *((f"{n}h", 3600 * n, "%d %b %H:%M") for n in (1, 2, 3, 6, 12)),
    *((f"{n}D", _DAY * n, "%d %b") for n in (1, 2, 4, 7, 14)),
    *((f"{n}MS", 30.5 * _DAY * n, "%b %Y") for n in (1, 2, 3, 6)),
    *((f"{n}YS", 365.25 * _DAY * n, "%Y") for n in (1, 2, 5, 10, 20, 50)),
)


@dataclass(frozen=True)
class Timeline:
    edges: np.ndarray
    """(stretches + 1,): offsets on the log's clock."""
    events: np.ndarray
    """(parts of the overview, stretches): events per `width`, as the end stretches differ."""
    width: float


def timeline(fit: Reading) -> Timeline:
    table, log = fit.result.checks.activity, fit.result.log
    counts = np.zeros((fit.overview.k, len(table) // fit.k))
    np.add.at(counts, fit.overview.of_block, table["n_events"].to_numpy().reshape(fit.k, -1))
    inner = table["start"].to_numpy()[1 : counts.shape[1]] - float(fit.clock.origin)
    edges = np.concatenate([[log.start], inner, [log.end]])
    width = float(np.diff(edges).max())
    # A sliver at either end joins its neighbour: scaled up alone, it would be mostly noise.
    kept = np.flatnonzero((inner >= log.start + width / 2) & (inner <= log.end - width / 2)) + 1
    kept = np.append(0, kept)
    edges = np.append(edges[kept], log.end)
    return Timeline(edges, np.add.reduceat(counts, kept, axis=1) * width / np.diff(edges), width)


def activity(fit: Reading) -> Chart:
    line, level = timeline(fit), fit.overview
    x = _time_axis(fit)
    edges = np.interp(line.edges, line.edges[[0, -1]], [x.low, x.high])
    total = line.events.sum(axis=0)
    layers = [(total, BLUE, "")]
    senders = level.sides[0]
    if 1 < len(senders) <= 3 * len(GROUP_COLOURS):
        most = len(senders) if len(senders) <= len(GROUP_COLOURS) else len(GROUP_COLOURS) - 2
        order = np.argsort(-line.events[senders].sum(axis=1), kind="stable")
        named = np.sort(senders[order[:most]])
        layers = [
            (line.events[part], colour, f"{level.noun} {level.short_names[part]}")
            for part, colour in zip(named, GROUP_COLOURS, strict=False)
        ]
        if most < len(senders):
            layers.append((total - line.events[named].sum(axis=0), GREY, "the others"))
    marks, base = [], np.zeros(len(total))
    for events, colour, label in layers:
        marks.append(Marks("band", edges[:-1], base, edges[1:], base + events, colour, label))
        base = base + events
    stretch = fit.clock.show_duration(line.width).removeprefix("1 ")
    tips = [
        f"From {fit.clock.show(start)}: {number(events)} events per {stretch}"
        for start, events in zip(line.edges, total, strict=False)
    ]
    y = linear_axis(0, 1.05 * total.max(), f"events per {stretch}")
    marks.append(Marks("box", edges[:-1], 0, edges[1:], y.high, "none", tips=tips))
    whose = f"the {level.noun} of either end" if fit.undirected else f"the sender's {level.noun}"
    steadiness = (
        "The model follows each node's recent activity, so it adjusts to trends and pauses."
        if fit.by_sender
        else "The model takes the rate of fresh starts to be steady, so it averages over any "
        "trend, season or pause that you see here."
    )
    return Chart(
        "Events over time",
        (f"Colours show {whose}. " if len(layers) > 1 else "") + steadiness,
        x,
        y,
        marks,
        height=230,
    )


def _time_axis(fit: Reading) -> Axis:
    log, clock = fit.result.log, fit.clock
    first, last = clock.timestamp(log.start), clock.timestamp(log.end)
    if first and last and clock.show(log.start).endswith("UTC"):
        seconds = log.duration * (clock.seconds_per_unit or 1)
        step = next((step for step in _TICK_STEPS if seconds <= 6 * step[1]), None)
        if step and seconds >= 3:
            start = first.ceil(step[0]) if step[1] < _DAY else first.ceil("D")
            stamps = pd.date_range(start, last, freq=step[0])
            ticks = [(stamp.timestamp() / _DAY, stamp.strftime(step[2])) for stamp in stamps]
            ends = first.timestamp() / _DAY, last.timestamp() / _DAY
            return Axis(*ends, ticks, "time (UTC)" if step[1] < _DAY else "", dates=True)
    start = float(clock.value(log.start))
    if clock.seconds_per_unit is None and abs(start) <= 10 * log.duration:
        return linear_axis(start, start + log.duration, "time")
    unit = time_unit(clock, log.duration / 3)
    return linear_axis(0, log.duration, f"{unit.name}s since the start", unit.factor)


def waits(fit: Reading) -> Chart | None:
    table = fit.result.checks.waits
    observed, expected = table["observed"].to_numpy(), table["expected"].to_numpy()
    if not observed.any():
        return None
    shown = slice(np.flatnonzero(observed + expected >= 0.5)[-1] + 1)
    labels = [wait.replace("-", "\u2013") for wait in table["wait"][shown]]
    top = 1.06 * max(observed.max(), expected.max())
    units = {"pair": "a pair", "block_pair": "a pair of groups", "sender": "a sender"}
    subject = units[fit.result.intensity.unit]
    return Chart(
        "Do events come when the model expects them?",
        f"The wait for each event of {subject} is ranked by how long the model thought it would "
        "be. Bars that pass their marks on the left mean tighter bursts than the model has; "
        "further right, late returns that it did not foresee.",
        category_axis(labels, "wait, from very short to very long (percentile)"),
        linear_axis(0, top, "events"),
        _beside(labels, observed[shown], expected[shown], 0, "Waits {}"),
    )


def pair_counts(fit: Reading) -> Chart:
    table = fit.result.checks.pair_counts
    observed, expected = table["observed"].to_numpy(), table["expected"].to_numpy()
    labels = [
        "\u2013".join(dict.fromkeys(map(brief, ends)))
        for ends in table[["min_events", "max_events"]].to_numpy()
    ]
    y = log_axis(
        0.5, max(2 * observed.max(), 2 * np.nan_to_num(expected).max(), 10), "pairs (log scale)"
    )
    reading = (
        "The model has no marks here, as its simulation grew without bound."
        if np.isnan(expected).any()
        else "Bars that pass their marks on the right mean that a few pairs are far busier than "
        "the model explains. A bar with no mark is rare under the model."
    )
    return Chart(
        "Are there as many quiet and busy pairs as it expects?",
        f"All {several(observed.sum(), 'possible pair')} of nodes, by their number of events. "
        + reading,
        category_axis(labels, "events in a pair"),
        y,
        _beside(labels, observed, expected, y.low, "Pairs with {} events"),
    )


def _beside(
    labels: list[str], observed: np.ndarray, expected: np.ndarray, floor: float, subject: str
) -> list[Marks]:
    """Bars for the log, crossed by marks for the model."""
    place, seen = np.arange(len(labels)), expected >= floor
    tips = [
        f"{subject.format(label)}: {o:,.0f} in the log, {number(e)} expected"
        for label, o, e in zip(labels, observed, expected, strict=True)
    ]
    tops = np.maximum(observed, floor)
    level = (place[seen] - 0.46, expected[seen], place[seen] + 0.46, expected[seen])
    return [
        Marks("box", place - 0.36, floor, place + 0.36, tops, "#8fb8e0", "the log", tips),
        Marks("line", *level, ORANGE, "the model"),
    ]
