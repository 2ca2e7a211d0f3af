"""The way in: from a log as it is stored to lazy batches of events."""

from collections.abc import Sequence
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
    receiver: str | int | Sequence[str | int] | None = None,
    time: str | int | None = None,
    count: str | int | None = None,
    two_sided: bool | None = None,
    receiver_separator: str | None = None,
    literal_ids: bool = False,
    start: Any = None,
    end: Any = None,
    time_unit: str | None = None,
    time_format: str | None = None,
    timezone: str | None = None,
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
        A file, folder, glob pattern or fsspec URL; "-" for standard input, or an open file; a
        pandas, Dask or Polars frame or an Arrow table; or a list of these, which is one log.
        Files may be Parquet, delimited text, JSON or xlsx, compressed or not, and a folder may be
        a Delta, Iceberg or Spark table or a part of one.
    sender, receiver, time
        A column's name, or its position from 1. By default they are found by name or by value.
        `receiver` may be a list of columns, such as To, Cc and Bcc.
    count
        A column that says how many events each row stands for.
    two_sided
        Whether senders and receivers are of different kinds, as users and items are, so that one
        id may name one of each. By default the columns' names decide.
    receiver_separator
        What divides several receivers in one cell. Lists and e-mail addresses need none.
    literal_ids
        Keep ids as they are written: split none, and take none for another or for a blank.
    start, end
        Keep the events between these times, both included: numbers in the log's unit, or dates.
    time_unit
        What numeric times count, such as "s" or "ms", so that dates and durations can be used.
    time_format
        A strptime format, for dates that are not recognised.
    timezone
        The zone whose wall clock the people in the log live by, such as "Europe/Paris" or
        "+02:00". By default it is that of the times. It does not change how they are read.
    dayfirst
        Whether 01/02/2024 is in February, if no date in the log shows it.
    decimal, delimiter, header, encoding
        How text is written, if it cannot be detected: the decimal mark, what stands between
        fields, whether a row names the columns, and the name of a Python codec.
    sheet
        The name, or position from 1, of a workbook's sheet.
    skip_bad_rows
        Drop and count the rows that cannot be parsed, instead of stopping at the first.
    drop_duplicates
        Keep one of each set of rows with the same sender, receiver, time and count.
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
        drop_duplicates=options.drop_duplicates,
        description=plan.description(),
        two_sided=plan.rules.two_sided,
        counted=plan.rules.roles.counted,
        _ids=plan.ids,
        _digest=plan.fingerprint(),
    )
