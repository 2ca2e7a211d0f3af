"""Rows with several receivers, in one cell or in several columns."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chipdask.read.batch import join_ids
from chipdask.read.cells import is_list, is_text, marks_in, matches
from chipdask.read.ids.spelling import DIVIDER, bare_addresses, may_hold_mailboxes
from chipdask.read.ids.values import IdColumn
from chipdask.read.table import whole

# A list as Python, NumPy or JSON writes one into a cell of text.
_ITEM = r"""(?:'([^']*)'|"([^"]*)"|(-?\d+))"""
_WRITTEN_LIST = rf"^\s*\[\s*{_ITEM}(?:[,\s]+{_ITEM})*\s*\]\s*$"


def split_cells(
    column: pa.Array, separator: str | None, literal: bool
) -> tuple[pa.Array, np.ndarray | None]:
    """One value for each receiver, and the row of each; None if the rows are as they were."""
    lists = column if is_list(column.type) else _as_lists(column, separator, literal)
    if lists is None:
        return column, None
    lengths = pc.list_value_length(lists).fill_null(0).to_numpy()
    return lists.flatten(), np.repeat(np.arange(len(lists)), lengths)


def gather(
    parts: Sequence[tuple[IdColumn, np.ndarray | None]], n_rows: int
) -> tuple[IdColumn, np.ndarray | None]:
    """The receivers of all the columns, and their rows. A row that has none keeps one blank."""
    if len(parts) == 1 and parts[0][1] is None:
        return parts[0]
    filled, places = [], []
    for ids, rows in parts:
        there = np.arange(len(ids.values)) if ids.blank is None else np.flatnonzero(~ids.blank)
        if len(there):
            filled.append(ids.take(there))
            places.append(there if rows is None else rows[there])
    silent = np.ones(n_rows, bool)
    for rows in places:
        silent[rows] = False
    blanks = np.flatnonzero(silent)
    values = join_ids([*(ids.values for ids in filled), np.zeros(len(blanks), np.int64)])
    bad = [np.zeros(len(ids.values), bool) if ids.bad is None else ids.bad for ids in filled]
    joined = IdColumn(
        values if isinstance(values, np.ndarray) else whole(values),
        np.arange(len(values)) >= len(values) - len(blanks),
        np.concatenate([*bad, np.zeros(len(blanks), bool)]),
    )
    rows = np.concatenate([*places, blanks])
    order = np.argsort(rows, kind="stable")
    return joined.take(order), rows[order]


def _as_lists(column: pa.Array, separator: str | None, literal: bool) -> pa.Array | None:
    is_coded = pa.types.is_dictionary(column.type)
    text = column.dictionary if is_coded else column
    if not is_text(text.type) or not len(text) or (literal and separator is None):
        return None
    text = text.cast(pa.string())
    mailboxes = not literal and may_hold_mailboxes(text)
    written = not literal and marks_in(text, b"[")
    separated = separator is not None and marks_in(text, separator.encode()[:1])
    if not (mailboxes or written or separated):
        return None
    coded = column if is_coded else text.dictionary_encode()
    cells = coded.dictionary.cast(pa.string())
    if written:
        items = pc.replace_substring_regex(cells, rf"[\[,\s]*{_ITEM}[\s\]]*", rf"\1\2\3{DIVIDER}")
        cells = pc.if_else(matches(cells, _WRITTEN_LIST), items, cells)
    if mailboxes:
        done = matches(cells, DIVIDER)
        cells = pc.if_else(done, cells, bare_addresses(cells))
    if separated:
        done = matches(cells, DIVIDER)
        cells = pc.if_else(done, cells, pc.replace_substring(cells, separator, DIVIDER))
    return pc.split_pattern(cells, DIVIDER).take(coded.indices)
