"""Figures about how groups interact: heat maps, intervals and time scales."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from chipdask.report.chart import (
    BLUE,
    BLUES,
    GREENS,
    ORANGE,
    ORANGES,
    REDS,
    Axis,
    Chart,
    Grid,
    Marks,
    Side,
    category_axis,
    linear_axis,
    log_axis,
    row_axis,
)
from chipdask.report.levels import Level
from chipdask.report.reading import Reading
from chipdask.report.wording import Unit, brief_length, number, percent, time_unit


@dataclass(frozen=True)
class Quantity:
    title: str
    caption: str
    palette: Sequence[str]
    log: bool = True


QUANTITIES = {
    "n_events": Quantity("Events between groups", "How many events there are in all.", BLUES),
    "rate": Quantity("Mean rate", "Events for each pair of nodes, silent pairs included.", BLUES),
    "mu": Quantity(
        "Fresh starts (mu)", "How often a pair has an event that no earlier one prompted.", BLUES
    ),
    "m": Quantity(
        "Burstiness (m)",
        "Follow-ups that each event prompts: 0 is no bursts, and near 1 is very long ones.",
        ORANGES,
        log=False,
    ),
    "m_self": Quantity(
        "Repeats (m_self)", "Follow-ups in the same direction, per event.", ORANGES, log=False
    ),
    "m_reply": Quantity(
        "Replies (m_reply)", "Replies sent for each event received.", ORANGES, log=False
    ),
    "delay": Quantity(
        "Time to a follow-up (1 / beta)", "How long after an event its follow-ups come.", GREENS
    ),
    "alpha": Quantity("Jump (alpha)", "How far the rate leaps just after an event.", ORANGES),
    "beta": Quantity("Decay (beta)", "How fast that leap fades: higher is shorter bursts.", GREENS),
    "misfit": Quantity(
        "Misfit",
        "The share of events that come sooner or later than the model expects. Under 10% is "
        "small; with few events, chance alone gives more.",
        REDS,
        log=False,
    ),
}


def has_values(fit: Reading, name: str) -> bool:
    """Whether the fit's model estimates a quantity."""
    if name in ("m", "alpha") and not fit.is_bursty:
        return False
    return name in fit.pairs and bool(np.isfinite(fit.pairs[name].to_numpy(np.float64)).any())


def unit_of(fit: Reading, name: str) -> Unit:
    if name in ("rate", "mu"):
        return fit.rate_unit
    if name in ("alpha", "beta"):
        return fit.decay_unit
    if name == "delay":
        unit = time_unit(fit.clock, fit.typical("delay"))
        return replace(unit, name=f"{unit.name}s")
    return Unit(1.0, {"n_events": "events", "misfit": ""}.get(name, "per event"))


def heat_map(fit: Reading, name: str, level: Level) -> Grid:
    quantity, unit, (senders, receivers) = QUANTITIES[name], unit_of(fit, name), level.sides
    values = level.square(fit.pairs, name)[np.ix_(senders, receivers)]

    def side(parts: np.ndarray, role: str) -> Side:
        names = [level.short_names[part] for part in parts]
        return Side(role * (not fit.undirected) + level.noun, category_axis(names, most=14).ticks)

    short: Callable[[float], str] = unit.brief
    full: Callable[[float], str] = unit.show
    scale = _colour_scale(values, quantity, unit)
    if name == "delay":
        short, full = partial(brief_length, fit.clock), fit.clock.show_duration
    elif name == "misfit":
        short, full = "{:.0%}".format, percent
        scale = linear_axis(0, max(scale.high, 0.5), "share of events", show=short)
    elif not quantity.log:
        short = "{:.2f}".format
    return Grid(
        quantity.title.replace("groups", "groups" if level is fit.blocks else "families"),
        quantity.caption,
        values,
        scale,
        quantity.palette,
        side(senders, "sending "),
        side(receivers, "receiving "),
        cell_text=short,
        tip=lambda a, b: f"{level.link(senders[a], receivers[b])}: {full(values[a, b])}",
    )


def _colour_scale(values: np.ndarray, quantity: Quantity, unit: Unit) -> Axis:
    known = values[np.isfinite(values) & (values > 0)]
    if not quantity.log or not len(known):
        top = known.max(initial=0.5 if quantity.palette == REDS else 1.0)
        return linear_axis(0, top, unit.name)
    low, high = np.quantile(known, [0, 1] if len(known) < 200 else [0.005, 0.999])
    # Values that hardly differ should hardly differ in colour.
    stretch = np.sqrt(max(3 * low / high, 1))
    return log_axis(low / stretch, high * stretch, unit.name, unit.factor)


def intervals(fit: Reading, name: str, table: pd.DataFrame) -> Chart | None:
    """A parameter's estimates and intervals, for the rows that `Reading.intervals` gave."""
    table = table[np.isfinite(table[name])]
    value, low, high = (table[name + end].to_numpy(np.float64) for end in ("", "_low", "_high"))
    known = np.isfinite(low) & ~np.isnan(high)
    if not known.any():
        return None
    unit, row = unit_of(fit, name), np.arange(len(table))
    links = [fit.blocks.link(a, b) for a, b in table[["sender_block", "receiver_block"]].to_numpy()]
    tips = [
        f"{link}: {unit.show(v)}, from {number(lo * unit.factor)} to {number(hi * unit.factor)}"
        for link, v, lo, hi in zip(links, value, low, high, strict=True)
    ]
    # One vague estimate must not squeeze all the others into a corner.
    reach = min(np.nanmax(high), 5 * value.max()) * 1.05
    if name != "m" and value.max() > 20 * value.min() > 0:
        least = max(np.nanmin(low), value.min() / 5) / 1.2
        x = log_axis(least, 1.2 * reach, unit.name, unit.factor)
    else:
        x = linear_axis(0, max(reach, name == "m"), unit.name, unit.factor)
    marks = [
        Marks("line", low[known], row[known], np.minimum(high[known], x.high), row[known], BLUE),
        Marks("dot", value, row, tips=tips),
    ]
    return Chart(QUANTITIES[name].title, "", x, row_axis(links), marks, height=12 + 20 * len(row))


def time_scales(fit: Reading) -> Chart | None:
    """The weights at each decay, averaged over events."""
    if not fit.has_many_decays:
        return None
    delays, own, reply = fit.follow_ups
    place, lengths = np.arange(len(delays)), list(map(fit.clock.show_duration, delays))
    marks = []
    for base, weights, colour, label in (
        (0, own, BLUE, "repeats"),
        (own, reply, ORANGE, "replies"),
    ):
        tips = [f"{w:.3f} {label} after about {t}" for w, t in zip(weights, lengths, strict=True)]
        if weights.any():
            box = (place - 0.4, base, place + 0.4, base + weights)
            marks.append(Marks("box", *box, colour, label, tips))
    return Chart(
        "When follow-ups come",
        "The follow-ups that an event prompts, by how long they typically take.",
        category_axis([brief_length(fit.clock, d) for d in delays], "time after the event"),
        linear_axis(0, 1.06 * (own + reply).max(), "follow-ups per event"),
        marks,
    )
