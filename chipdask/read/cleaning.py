"""Turn stored rows into a batch, counting what is dropped in the same pass."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from chipdask.errors import InputError, option
from chipdask.read.batch import Batch, Ids
from chipdask.read.cells import is_text, shown
from chipdask.read.ids.receivers import gather, split_cells
from chipdask.read.ids.values import IdColumn, read_ids, same_ids
from chipdask.read.table import Rows, Rules
from chipdask.read.times.clock import Clock
from chipdask.read.times.dates import needs_day_order, parse_dates
from chipdask.read.times.offsets import Notation, join_day_and_time, read_times

# Larger counts could overflow the sum over a shard, and are more likely bytes or times.
_MOST_EVENTS_IN_A_ROW = 10**12
_SKIP = f"pass {option('skip_bad_rows', True)}"


def time_column(parts: Sequence[pa.Array]) -> pa.Array:
    """The times, from the one column or the several that hold them."""
    return parts[0] if len(parts) == 1 else join_day_and_time(parts[0], parts[1:])


def clean(rows: Rows, rules: Rules) -> Batch:
    """Keep the rows that are events, one for each receiver.

    A dropped row counts once, under its first reason.
    """
    sender = _ids("sender", rows.columns[0], None, rows, rules)
    split = [
        split_cells(column, rules.receiver_separator, rules.literal_ids)
        for column in rows.columns[1 : rules.roles.n_ids]
    ]
    parts = [(_ids("receiver", cells, at, rows, rules), at) for cells, at in split]
    time, bad_time = _times(rows, rules)
    count, bad_count = _counts(rows, rules)
    receiver, at = gather(parts, len(time))
    if at is not None:
        sender, time = sender.take(at), time[at]
        bad_time, count, bad_count = (
            a if a is None else a[at] for a in (bad_time, count, bad_count)
        )

    senders, receivers = sender.values, receiver.values
    if isinstance(senders, np.ndarray) != isinstance(receivers, np.ndarray):
        senders, receivers = _spelt(senders), _spelt(receivers)
    blank_time = np.isnan(time)
    reasons = (
        *(("bad_row", mask) for mask in (sender.bad, receiver.bad, bad_time, bad_count)),
        ("outside_window", None if rules.start is None else time < rules.start),
        ("outside_window", None if rules.end is None else time > rules.end),
        ("blank_sender", sender.blank),
        ("blank_receiver", receiver.blank),
        ("blank_time", blank_time),
        ("blank_count", None if count is None else np.isnan(count)),
        ("zero_count", None if count is None else count == 0),
        ("self_loop", None if rules.two_sided else same_ids(senders, receivers)),
    )
    dropped = {"bad_row": rows.malformed} if rows.malformed else {}
    keep = None
    for reason, mask in reasons:
        if mask is not None and (lost := np.count_nonzero(mask if keep is None else mask & keep)):
            dropped[reason] = dropped.get(reason, 0) + int(lost)
            keep = ~mask if keep is None else keep & ~mask
    if keep is not None:
        senders, receivers, time = _kept(senders, keep), _kept(receivers, keep), time[keep]
        count = None if count is None else count[keep]
        if rows.untyped and not isinstance(senders, np.ndarray):
            senders, receivers = _numbered(senders, receivers, rules)
    return Batch(senders, receivers, time, dropped, np.empty(0) if count is None else count)


def _ids(role: str, cells: pa.Array, at: np.ndarray | None, rows: Rows, rules: Rules) -> IdColumn:
    ids = read_ids(cells, untyped=rows.untyped, literal=rules.literal_ids)
    if not rules.skip_bad_rows and (cell := _first(ids.bad)) is not None:
        is_spelling = is_text(getattr(cells.type, "value_type", cells.type))
        mend = f"choose another column with {option(role)}"
        if is_spelling and not pa.types.is_nested(cells.type):
            mend = f"keep it as it stands with {option('literal_ids', True)}"
        raise InputError(
            f"{rows.locate(cell if at is None else int(at[cell]))}: the {role} "
            f"{shown(cells[cell].as_py())} {ids.why}; {mend}, or {_SKIP}."
        )
    return ids


def _times(rows: Rows, rules: Rules) -> tuple[np.ndarray, np.ndarray | None]:
    """Offsets, NaN where there is none, and a mask of the bad ones."""
    stored = time_column(rules.roles.time(rows.columns))
    time, bad = read_times(stored, rules.notation)
    if (infinite := np.isinf(time)).any():
        bad = infinite if bad is None else bad | infinite
    if not rules.skip_bad_rows and (row := _first(bad)) is not None:
        fault = _time_fault(stored.slice(row, 1), time[row], rules.notation)
        raise InputError(f"{rows.locate(row)}: the time {shown(stored[row].as_py())} {fault}.")
    return time, bad


def _counts(rows: Rows, rules: Rules) -> tuple[np.ndarray | None, np.ndarray | None]:
    """How many events each row is, NaN where it is blank, and a mask of the bad ones."""
    if not rules.roles.counted:
        return None, None
    stored = rows.columns[rules.roles.n_ids]
    count, unreadable = read_times(stored, Notation(Clock(), decimal=rules.notation.decimal))
    bad = (count < 0) | (count > _MOST_EVENTS_IN_A_ROW) | (count > np.floor(count))
    bad = bad if unreadable is None else bad | unreadable
    if not rules.skip_bad_rows and (row := _first(bad)) is not None:
        raise InputError(
            f"{rows.locate(row)}: the count {shown(stored[row].as_py())} is not a whole number "
            f"from 0 to {_MOST_EVENTS_IN_A_ROW:,}; choose another column with {option('count')}, "
            f"or {_SKIP}."
        )
    return count, bad


def _numbered(senders: pa.Array, receivers: pa.Array, rules: Rules) -> tuple[Ids, Ids]:
    """Integers, if the only words among the ids were in rows that are now gone."""
    sender, receiver = (
        read_ids(ids, untyped=True, literal=rules.literal_ids).values
        for ids in (senders, receivers)
    )
    numeric = isinstance(sender, np.ndarray) and isinstance(receiver, np.ndarray)
    if numeric and (rules.two_sided or not same_ids(sender, receiver).any()):
        return sender, receiver
    return senders, receivers


def _first(mask: np.ndarray | None) -> int | None:
    return int(mask.argmax()) if mask is not None and mask.any() else None


def _spelt(ids: Ids) -> pa.Array:
    return pa.array(ids).cast(pa.string()) if isinstance(ids, np.ndarray) else ids


def _kept(ids: Ids, keep: np.ndarray) -> Ids:
    return ids[keep] if isinstance(ids, np.ndarray) else ids.filter(keep)


def _time_fault(value: pa.Array, offset: float, notation: Notation) -> str:
    if np.isinf(offset):
        return f"is infinite; mend the row, or {_SKIP}"
    if notation.pattern is not None:
        return (
            f"does not match {option('time_format')} {notation.pattern!r}; mend the format, or "
            f"{_SKIP}"
        )
    if not notation.clock.dated:
        mark = "," if notation.decimal == "." else "."
        if mark in str(value[0].as_py()):
            return (
                f"is not a number with a decimal {notation.decimal!r}; set {option('decimal')}, or "
                f"{_SKIP}"
            )
        return f"is not a number like the log's other times; mend the row, or {_SKIP}"
    if is_text(value.type) and needs_day_order(value)[0]:
        if notation.dayfirst is None:
            return (
                f"is unlike the log's other dates; pass {option('dayfirst', True)} or "
                f"{option('dayfirst', False)}, or {_SKIP}"
            )
        if parse_dates(value, not notation.dayfirst).valid[0]:
            order = "day" if notation.dayfirst else "month"
            return (
                f"is not a date with the {order} first, as the log is being read; "
                f"pass {option('dayfirst', not notation.dayfirst)}, or {_SKIP}"
            )
    return f"is not a date in a known form; describe it with {option('time_format')}, or {_SKIP}"
