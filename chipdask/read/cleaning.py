"""Turn stored rows into a batch, counting what is dropped in the same pass."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from chipdask.errors import InputError
from chipdask.read.batch import Batch, Ids, join_batches
from chipdask.read.cells import is_text, shown
from chipdask.read.ids import read_ids, same_ids
from chipdask.read.table import Piece, Rows, Rules
from chipdask.read.times.dates import needs_day_order, parse_dates
from chipdask.read.times.offsets import Notation, join_day_and_time, read_times


def read_pieces(pieces: Sequence[Piece], rules: Rules) -> Batch:
    """Read and clean some pieces, as one batch."""
    return join_batches([clean(rows, rules) for piece in pieces for rows in piece.read()])


def time_column(columns: Sequence[pa.Array]) -> pa.Array:
    """The times among the chosen columns."""
    return columns[2] if len(columns) == 3 else join_day_and_time(columns[2], columns[3:])


def clean(rows: Rows, rules: Rules) -> Batch:
    """Keep the rows that are events. A dropped row counts once, under its first reason."""
    sender, receiver = (read_ids(column, untyped=rows.untyped) for column in rows.columns[:2])
    stored = time_column(rows.columns)
    time, unreadable = read_times(stored, rules.notation)

    blank_time = None
    if not (finite := np.isfinite(time)).all():
        infinite = np.isinf(time)
        unreadable = infinite if unreadable is None else unreadable | infinite
        blank_time = ~finite
    if not rules.skip_bad_rows:
        for role, ids, column in zip(
            ("sender", "receiver"), (sender, receiver), rows.columns, strict=False
        ):
            if (row := _first(ids.bad)) is not None:
                raise InputError(
                    f"{rows.locate(row)}: the {role} {shown(column[row].as_py())} {ids.why}; "
                    f"choose another column with --{role}, or pass --skip-bad-rows."
                )
        if (row := _first(unreadable)) is not None:
            fault = _time_fault(stored.slice(row, 1), time[row], rules.notation)
            raise InputError(f"{rows.locate(row)}: the time {shown(stored[row].as_py())} {fault}.")

    senders, receivers = sender.values, receiver.values
    if isinstance(senders, np.ndarray) != isinstance(receivers, np.ndarray):
        senders, receivers = _spelt(senders), _spelt(receivers)
    reasons = (
        ("bad_row", sender.bad),
        ("bad_row", receiver.bad),
        ("bad_row", unreadable),
        ("blank_time", blank_time if sender.blank is receiver.blank is None else None),
        ("outside_window", None if rules.start is None else time < rules.start),
        ("outside_window", None if rules.end is None else time > rules.end),
        ("blank_sender", sender.blank),
        ("blank_receiver", receiver.blank),
        ("blank_time", blank_time),
        ("self_loop", same_ids(senders, receivers)),
    )
    dropped = {"bad_row": rows.malformed} if rows.malformed else {}
    keep = None
    for reason, mask in reasons:
        if mask is not None and (count := np.count_nonzero(mask if keep is None else mask & keep)):
            dropped[reason] = dropped.get(reason, 0) + int(count)
            keep = ~mask if keep is None else keep & ~mask
    if keep is None:
        return Batch(senders, receivers, time, dropped)
    senders, receivers = _kept(senders, keep), _kept(receivers, keep)
    if rows.untyped and not isinstance(senders, np.ndarray):
        # The only words among the ids may have been in the rows that are now gone.
        numbers = [read_ids(ids, untyped=True).values for ids in (senders, receivers)]
        if all(isinstance(ids, np.ndarray) for ids in numbers) and not same_ids(*numbers).any():
            senders, receivers = numbers
    return Batch(senders, receivers, time[keep], dropped)


def _first(mask: np.ndarray | None) -> int | None:
    return int(mask.argmax()) if mask is not None and mask.any() else None


def _spelt(ids: Ids) -> pa.Array:
    return pa.array(ids).cast(pa.string()) if isinstance(ids, np.ndarray) else ids


def _kept(ids: Ids, keep: np.ndarray) -> Ids:
    return ids[keep] if isinstance(ids, np.ndarray) else ids.filter(keep)


def _time_fault(value: pa.Array, offset: float, notation: Notation) -> str:
    skip = "pass --skip-bad-rows"
    if np.isinf(offset):
        return f"is infinite; mend the row, or {skip}"
    if notation.pattern is not None:
        return f"does not match --time-format {notation.pattern!r}; mend the format, or {skip}"
    if not notation.clock.dated:
        mark = "," if notation.decimal == "." else "."
        if mark in str(value[0].as_py()):
            return f"is not a number with a decimal {notation.decimal!r}; set --decimal, or {skip}"
        return f"is not a number like the log's other times; mend the row, or {skip}"
    if is_text(value.type) and needs_day_order(value)[0]:
        if notation.dayfirst is None:
            return f"is unlike the log's other dates; pass --dayfirst or --monthfirst, or {skip}"
        if parse_dates(value, not notation.dayfirst).valid[0]:
            order, other = ("day", "month") if notation.dayfirst else ("month", "day")
            return (
                f"is not a date with the {order} first, as the log is being read; "
                f"pass --{other}first, or {skip}"
            )
    return f"is not a date in a known form; describe it with --time-format, or {skip}"
