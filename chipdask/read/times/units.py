"""Units of time: their spellings, and lengths of time as people write and read them."""

import re

from chipdask.errors import InputError, option

_SPELLINGS = {
    1e-9: "ns nano nanos nanosecond nanoseconds",
    1e-6: "us \u00b5s \u03bcs micro micros microsecond microseconds",
    1e-3: "ms milli millis millisecond milliseconds",
    1.0: "s sec secs second seconds",
    60.0: "m min mins minute minutes",
    3600.0: "h hr hrs hour hours",
    86400.0: "d day days",
    604800.0: "w wk week weeks",
    31557600.0: "y yr year years",
}
_SECONDS = {name: size for size, names in _SPELLINGS.items() for name in names.split()}
_TERM = re.compile(r"\s*(\d+\.?\d*(?:e[+-]?\d+)?|\.\d+)\s*([^\W\d]+)\s*,?")


def unit_seconds(unit: str) -> float:
    """The seconds in one `unit`."""
    seconds = _SECONDS.get(str(unit).strip().lower())
    if seconds is None:
        raise InputError(
            f"{option('time_unit')} is {unit!r}; use one of ns, us, ms, s, min, h, d, w or y."
        )
    return seconds


def parse_length(text: str) -> float | None:
    """The seconds in a length of time, or None if the text is not one.

    >>> parse_length("1h 30min")
    5400.0
    """
    # A capital M is a month in some tools and a minute in others.
    if re.search(r"\d\s*M\b", text):
        return None
    terms = _TERM.findall(text.lower())
    if not terms or _TERM.sub("", text.lower()) or any(unit not in _SECONDS for _, unit in terms):
        return None
    return sum(float(count) * _SECONDS[unit] for count, unit in terms)


def show_length(seconds: float) -> str:
    """A length of time in the largest unit that suits it.

    >>> show_length(11520)
    '3.2 hours'
    """
    fitting = [size for size in _SPELLINGS if size <= abs(seconds) and size != _SECONDS["week"]]
    size = max(fitting, default=1e-9 if seconds else 1.0)
    return counted(seconds / size, _SPELLINGS[size].split()[-2])


def counted(number: float, noun: str) -> str:
    """A rounded number with its noun, such as '1 day' or '1,250 time units'."""
    shown = f"{number:,.0f}" if 100 <= abs(number) < 1e15 else f"{number:.3g}"
    return f"{shown} {noun}" if shown == "1" else f"{shown} {noun}s"
