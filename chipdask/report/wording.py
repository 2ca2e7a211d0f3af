"""Numbers, rates and names as the report writes them."""

import math
import re
from dataclasses import dataclass
from typing import Any

import numpy as np

from chipdask.read import Clock, counted

LONGEST_TEXT = 300
_UNITS = (
    ("year", "y", 31557600.0),
    ("day", "d", 86400.0),
    ("hour", "h", 3600.0),
    ("minute", "min", 60.0),
    ("second", "s", 1.0),
    ("millisecond", "ms", 1e-3),
    ("microsecond", "\u00b5s", 1e-6),
)
_CROWDS = ("pair", "1,000 pairs", "million pairs", "billion pairs", "trillion pairs")
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
MISSING = "\u2013"


@dataclass(frozen=True)
class Finding:
    topic: str
    headline: str
    detail: str
    section: str
    """The id of the section that has the evidence."""


def as_typed(value: Any, longest: int = LONGEST_TEXT) -> str:
    """A user's text, with characters that would hide or reorder their neighbours spelled out."""
    text = _UNPRINTABLE.sub(lambda match: ascii(match[0])[1:-1], str(value))
    return text if len(text) <= longest else text[: longest - 1] + "\u2026"


def number(value: float, digits: int = 3) -> str:
    """A few significant digits, without an exponent unless the number is extreme.

    >>> number(1234.5), number(0.000012345), number(2.5)
    ('1,234', '0.0000123', '2.5')
    """
    if not math.isfinite(value):
        return MISSING if math.isnan(value) else "\u221e"
    if value and not 1e-6 <= abs(value) < 1e15:
        return f"{value:.{digits}g}"
    if abs(value) >= 10 ** (digits - 1):
        return f"{value:,.0f}"
    return np.format_float_positional(value, digits, fractional=False, trim="-")


def brief(value: float) -> str:
    """At most five characters or so, for a tick or a cell.

    >>> brief(1_250_000), brief(830), brief(0.0456)
    ('1.2M', '830', '0.046')
    """
    if not math.isfinite(value):
        return MISSING
    if value and not 1e-3 <= abs(value) < 1e15:
        return re.sub(r"e\+?(-?)0?", r"e\1", f"{value:.0e}")
    for suffix, size in (("T", 1e12), ("B", 1e9), ("M", 1e6), ("k", 1e3)):
        if abs(value) >= 0.9995 * size:
            return number(value / size, 2) + suffix
    return number(value, 1 if abs(value) < 0.01 else 2)


def percent(share: float) -> str:
    """A share that never rounds to all or nothing unless it is."""
    if not math.isfinite(share):
        return MISSING
    if 0 < share < 0.005 or 0.995 <= share < 1:
        return "under 1%" if share < 0.5 else "over 99%"
    return f"{share:.0%}"


def several(count: float, noun: str) -> str:
    return f"{count:,.0f} {noun}" + ("" if count == 1 else "s")


def listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


@dataclass(frozen=True)
class Unit:
    """A unit for people: a stored value times `factor` is so many `name`."""

    factor: float
    name: str

    def show(self, value: float) -> str:
        return f"{number(value * self.factor)} {self.name}".strip()

    def brief(self, value: float) -> str:
        return brief(value * self.factor)


def time_unit(clock: Clock, length: float) -> Unit:
    """The largest unit that fits in a length of time."""
    if clock.seconds_per_unit is None:
        return Unit(1.0, "time unit")
    seconds = length * clock.seconds_per_unit
    name, _, size = next((unit for unit in _UNITS if unit[2] <= seconds), _UNITS[-1])
    return Unit(clock.seconds_per_unit / size, name)


def rough_length(clock: Clock, length: float) -> str:
    """A length of time to two digits, such as '3.5 hours'."""
    unit = time_unit(clock, length)
    return counted(float(f"{length * unit.factor:.2g}"), unit.name)


def split_options(text: str) -> list[str]:
    """Text in pieces, of which every second is a command-line option."""
    return re.split(r"((?<!\S)--[a-z][a-z-]*(?: auto| robust| adaptive)?)", text)


def brief_length(clock: Clock, length: float) -> str:
    """A length of time in a few characters, such as '3.5h'."""
    if clock.seconds_per_unit is None or not math.isfinite(length):
        return brief(length)
    unit = time_unit(clock, length)
    return brief(length * unit.factor) + next(u[1] for u in _UNITS if u[0] == unit.name)


def pair_rate_unit(clock: Clock, duration: float, typical: float) -> Unit:
    """A unit in which a typical rate per pair is not a row of zeros."""
    span = time_unit(clock, duration / 3)
    thousands = math.ceil(-math.log10(typical / span.factor * 5) / 3) if typical > 0 else 0
    thousands = min(max(thousands, 0), len(_CROWDS) - 1)
    return Unit(1000.0**thousands / span.factor, f"per {span.name} per {_CROWDS[thousands]}")
