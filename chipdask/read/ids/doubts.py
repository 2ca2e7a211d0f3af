"""Ids that were read as they stand, but that may be several nodes, none, or another one.

The same questions are put to the first rows when a log is opened, and to all its ids in a fit.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chipdask.errors import InputError, option
from chipdask.read.cells import flags, marks_in, matches, shown

_SEPARATORS = b";|,"
_GROUPED_DIGITS = r"^[1-9]\d?\d?(,\d{3})+$"
# Spellings that are seldom names. Among integers, any lone word is doubted.
_MISSING = pa.array(["NULL", "(null)", "None", "NaN", "nan", "N/A", "#N/A", "<NA>", "undefined"])


def doubts_about(senders: pa.Array, receivers: pa.Array, reading: dict[str, Any]) -> list[str]:
    """Warnings about the distinct text ids of each role, which may be one and the same array.

    `reading` is the log's description. Receivers that look like lists of others are an error.
    """
    if reading.get("literal_ids"):
        return []
    ids = senders if senders is receivers else pa.concat_arrays([senders, receivers]).unique()
    doubts = [*_missing_values(ids), *_equal_numbers(ids)]
    if reading.get("receiver_separator") is None:
        doubts += _separators(senders, receivers, bool(reading.get("two_sided")))
    return doubts


def _separators(senders: pa.Array, receivers: pa.Array, two_sided: bool) -> list[str]:
    warnings = []
    for mark in map(chr, sorted(marks_in(receivers, _SEPARATORS))):
        # Nobody sends as a list, so a mark among the senders shows that ids hold it.
        one_way = not marks_in(senders, mark.encode())
        cells = receivers.filter(matches(receivers, rf"[^\s{mark}]\s*[{mark}]\s*[^\s{mark}]"))
        cells = cells if one_way else cells.filter(~matches(cells, _GROUPED_DIGITS))
        if not len(cells):
            continue
        lists = pc.split_pattern(cells, mark)
        parts = pc.utf8_trim_whitespace(lists.flatten())
        others = receivers if two_sided else pa.concat_arrays([senders, receivers])
        is_id = flags(pc.is_in(parts, others.filter(pc.is_in(others, parts))))
        known = np.bincount(pc.list_parent_indices(lists).to_numpy(), is_id, len(cells))
        resolved = known == pc.list_value_length(lists).to_numpy()
        advice = (
            f"Receivers such as {shown(pc.min(cells).as_py())} may be several in one cell; pass "
            f"{option('receiver_separator', mark)} if they are, or {option('literal_ids', True)} "
            f"if {mark!r} is part of a name."
        )
        if resolved.mean() >= 0.5 or (one_way and (mark != "," or (known.any() and not two_sided))):
            raise InputError(advice)
        if one_way and not two_sided:
            warnings.append(advice)
    return warnings


def _missing_values(ids: pa.Array) -> Iterator[str]:
    words = ids.filter(~matches(ids, r"^[-+]?[\d.]*\d$"))
    if len(words) == 1 and len(ids) > 3:
        yield (
            f"{shown(words[0].as_py())} is the only id that is not a number, and was read as one "
            "node; if it stands for a missing id, leave those cells empty."
        )
    elif len(found := words.filter(pc.is_in(words, _MISSING))):
        yield (
            f"The id {shown(pc.min(found).as_py())} was read as one node; if it stands for a "
            "missing id, leave those cells empty."
        )


def _equal_numbers(ids: pa.Array) -> Iterator[str]:
    padded = ids.filter(matches(ids, r"^-?\d+\.\d*0$")).sort()
    if not len(padded):
        return
    plain = pc.replace_substring_regex(padded, r"\.?0+$", "")
    twice = flags(pc.is_in(plain, ids.filter(pc.is_in(ids, plain))))
    if twice.any():
        one, other = (shown(column[int(twice.argmax())].as_py()) for column in (plain, padded))
        yield (
            f"Ids such as {one} and {other} were read as two nodes, but may be one that was once "
            f"stored as a number; write each id one way, or pass {option('literal_ids', True)} if "
            "they differ."
        )
