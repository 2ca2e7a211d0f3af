"""The week's rhythm and the causes of events, as findings and figures."""

import calendar

import numpy as np

from chipdask.intensity.block_pairs import ENDS
from chipdask.report.chart import (
    BLUE,
    GREY,
    GROUP_COLOURS,
    Axis,
    Chart,
    Marks,
    linear_axis,
    row_axis,
)
from chipdask.report.reading import Reading
from chipdask.report.wording import Finding, listed, number, percent

_CAUSES = {
    "repeats": ("repeats", "follow an earlier event to the same partner"),
    "replies": ("replies", "answer an event that came the other way"),
    "returns": ("returns to a known partner", "start afresh with someone the sender knows"),
    "new_contacts": ("new contacts", "go to someone picked regardless of any earlier contact"),
}
MOST_ROWS = 7


def _zone(fit: Reading) -> str:
    zone = fit.result.intensity.rhythm.timezone
    if zone is None:
        return "as the log writes them" if fit.clock.dated else "in UTC"
    return f"at UTC{zone}" if zone[0] in "+-" else f"in {zone}"


def _hour(hour: int) -> str:
    return f"{calendar.day_name[hour // 24]}s at {hour % 24:02d}:00"


def rhythm_finding(fit: Reading) -> Finding | None:
    if fit.result.intensity.rhythm.flat:
        return None
    profile = fit.result.intensity.rhythm.profile
    days, hours = profile.reshape(7, 24).mean(axis=1), profile.reshape(7, 24).mean(axis=0)
    detail = (
        f"The rate is then {number(profile.max(), 2)} times the week's average. The quietest hour "
        f"of the day is {hours.argmin():02d}:00, and a day of the weekend has "
        f"{percent(days[5:].mean() / days[:5].mean())} of a weekday's events. "
        f"Hours are {_zone(fit)}."
    )
    headline = f"The week is busiest on {_hour(int(profile.argmax()))}"
    return Finding("Rhythm", headline, detail, "habits")


def causes_finding(fit: Reading) -> Finding | None:
    if fit.result.causes is None:
        return None
    shares = fit.result.overall_causes().sort_values(ascending=False, kind="stable")
    first, *others = (
        f"{percent(share)} are {_CAUSES[str(name)][0]}" for name, share in shares.items() if share
    )
    detail = f"They {_CAUSES[shares.index[0]][1]}."
    if others:
        detail += f" Of all events, {listed(others)}."
    headline = first.replace(" are ", " of events are ", 1).capitalize()
    return Finding("Causes", headline, detail, "habits")


def rhythm(fit: Reading) -> Chart | None:
    if fit.result.intensity.rhythm.flat:
        return None
    profile = fit.result.intensity.rhythm.profile
    hour = np.arange(len(profile))
    tips = [f"{_hour(h)}: {number(rate, 2)} times the average" for h, rate in enumerate(profile)]
    y = linear_axis(0, 1.06 * profile.max(), "times the average rate")
    days = [(24.0 * day, calendar.day_abbr[day]) for day in range(7)]
    return Chart(
        "The week's rhythm",
        f"How busy each hour of the week is. Hours are {_zone(fit)}, and a day's name stands at "
        "the midnight that begins it.",
        Axis(0, len(profile), days, "hour of the week"),
        y,
        [
            Marks("band", hour, 0, hour + 1, profile, BLUE),
            Marks("line", 0, 1, len(profile), 1, GREY),
            Marks("box", hour, 0, hour + 1, y.high, "none", tips=tips),
        ],
    )


def causes(fit: Reading) -> Chart | None:
    """For the whole log and the busiest block pairs."""
    if fit.result.causes is None:
        return None
    busiest = fit.pairs.head(MOST_ROWS * (len(fit.pairs) > 1))
    busiest = busiest[busiest["n_events"] > 0]
    rows, overall = fit.result.causes.loc[busiest.index], fit.result.overall_causes()
    links = ["all events", *(fit.blocks.link(a, b) for a, b in rows[ENDS].to_numpy())]
    marks, place, base = [], np.arange(len(links)), np.zeros(len(links))
    for (name, (label, _)), colour in zip(_CAUSES.items(), GROUP_COLOURS, strict=False):
        if overall[name]:
            shares = np.append(overall[name], rows[name])
            tips = [f"{link}: {percent(x)} {label}" for link, x in zip(links, shares, strict=True)]
            box = (base, place - 0.38, base + shares, place + 0.38)
            marks.append(Marks("box", *box, colour, label, tips))
            base = base + shares
    meanings = [f"{a.capitalize()} {b}." for name, (a, b) in _CAUSES.items() if overall[name]]
    return Chart(
        "What events are owed to",
        " ".join(meanings),
        linear_axis(0, 1, "share of events", show="{:.0%}".format),
        row_axis(links),
        marks,
        height=18 + 24 * len(links),
    )
