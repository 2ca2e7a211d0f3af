"""The way in: from a log as it is stored to lazy batches of events."""

from typing import Any

from chipdask.errors import InputError
from chipdask.read.log import EventLog
from chipdask.read.options import Options
from chipdask.read.planning.plan import plan_reading
from chipdask.read.tasks import plan_tasks


def read_events(
    source: Any,
    *,
    sender: str | int | None = None,
    receiver: str | int | None = None,
    time: str | int | None = None,
    start: Any = None,
    end: Any = None,
    time_unit: str | None = None,
    time_format: str | None = None,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    header: bool | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    skip_bad_rows: bool = False,
    drop_duplicates: bool = False,
    storage_options: dict[str, Any] | None = None,
) -> EventLog:
    """Open a log of (sender, receiver, time) events. Only samples are read until it is used.

    Parameters
    ----------
    source
        A file, folder, glob pattern or fsspec URL; a pandas or Dask frame or an Arrow table; or a
        list of these, which is one log. Files may be Parquet, delimited text, JSON or xlsx,
        compressed or not, and a folder may be a Delta table.
    sender, receiver, time
        A column's name, or its position from 1. By default they are found by name or by value.
    start, end
        Keep the events between these times, both included: numbers in the log's unit, or dates.
    time_unit
        What numeric times count, such as "s" or "ms", so that dates and durations can be used.
    time_format
        A strptime format, for dates that are not recognised.
    dayfirst
        Whether 01/02/2024 is in February, if no date in the log shows it.
    decimal, delimiter, header, encoding
        How text is written, if it cannot be detected: the decimal mark, the character between
        fields, whether a row names the columns, and the name of a Python codec.
    sheet
        The name, or position from 1, of a workbook's sheet.
    skip_bad_rows
        Drop and count the rows that cannot be parsed, instead of stopping at the first.
    drop_duplicates
        Keep one of each set of events with the same sender, receiver and time.
    storage_options
        Settings for the fsspec file system.

    Raises
    ------
    InputError
        If the log cannot be read, or could be read in more than one way.

    Examples
    --------
    >>> import pandas as pd
    >>> frame = pd.DataFrame({"From": ["a", "b", "b"], "To": ["b", "a", "b"], "ts": [1, 2, 3]})
    >>> events = read_events(frame)
    >>> events.description["columns"]
    {'sender': 'From', 'receiver': 'To', 'time': 'ts'}
    >>> events.compute().attrs["dropped"]
    {'self_loop': 1}
    """
    options = Options(**{k: v for k, v in dict(locals()).items() if k != "source"})
    if isinstance(source, EventLog):
        if options != Options():
            raise InputError("This log is already open; give the options when it is first read.")
        return source
    plan = plan_reading(source, options)
    return EventLog(
        parts=plan_tasks(plan.pieces, plan.rules),
        estimated_rows=plan.estimated_rows,
        clock=plan.rules.notation.clock,
        start=plan.rules.start,
        end=plan.rules.end,
        drop_duplicates=drop_duplicates,
        description=plan.description(),
        _digest=plan.fingerprint(),
    )
