"""Recognise numbers that count from a known day."""

import numpy as np

SPREADSHEET_1970 = 25569
"""The number that spreadsheets give to 1 January 1970."""
# As spreadsheet dates these are 1982 to 2064, and as days since 1970 they lie after 2051.
_SPREADSHEET_DAYS = (30_000, 60_000)
# From 1979 to 2049, which no two of these units can both reach.
_EPOCH_SECONDS = (3e8, 2.5e9)
_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}
_NAMES = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}


def epoch_unit(low: float, high: float) -> str | None:
    """The unit in which these numbers would be recent times since 1970, if there is one."""
    first, last = _EPOCH_SECONDS
    return next((u for u, n in _PER_SECOND.items() if first * n <= low and high <= last * n), None)


def are_spreadsheet_days(days: np.ndarray) -> bool:
    low, high = np.quantile(days, [0.1, 0.9], method="nearest") if len(days) else (0, 0)
    return _SPREADSHEET_DAYS[0] <= low and high <= _SPREADSHEET_DAYS[1]


def mixed_units(times: np.ndarray) -> str | None:
    """A clause such as "seconds (1709283600) and milliseconds (...)" if the numbers are so.

    Plain numbers can reach both sizes, but they also fill the gap between them.
    """
    times = np.unique(times[times >= _EPOCH_SECONDS[0]])
    units = [epoch_unit(time, time) for time in times[[0, -1]]] if len(times) else [None]
    if None in units or units[0] == units[-1] or not all(epoch_unit(t, t) for t in times):
        return None
    return " and ".join(
        f"{_NAMES[unit or 's']} ({time:.0f})"
        for unit, time in zip(units, times[[0, -1]], strict=True)
    )
