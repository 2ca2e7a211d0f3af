"""Times that can be read in two ways: 1,234 and 01/02/2024.

The first rows usually settle it. Failing that, `all_times` is read until one does.
"""

from collections.abc import Iterable

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chipdask.errors import InputError, option
from chipdask.read.cells import is_text, matches, shown
from chipdask.read.times.dates import needs_day_order, parse_dates
from chipdask.read.times.numerals import parse_numbers

Sample = tuple[str, pa.Array]
"""A table's name, and some of its times."""


def decimal_mark(numbers: list[Sample], all_times: Iterable[Sample], notes: list[str]) -> str:
    """The mark under which more of the times are numbers. `1,234` alone settles nothing."""
    texts = [(name, sample) for name, sample in numbers if is_text(sample.type)]
    if not any(matches(sample, ",").any() for _, sample in texts):
        return "."
    for source in (texts, all_times):
        lead = 0
        for _, times in source:
            if is_text(times.type):
                lead += np.isnan(parse_numbers(times, ".")).sum()
                lead -= np.isnan(parse_numbers(times, ",")).sum()
            if lead and source is not texts:
                break
        if lead > 0:
            notes.append("Times were read with a decimal comma.")
        if lead:
            return "," if lead > 0 else "."
    name, example = next((n, s.filter(m)[0]) for n, s in texts if (m := matches(s, ",")).any())
    raise InputError(
        f"In {name}, the comma in times such as {shown(example.as_py())} could mark decimals "
        f"or thousands; pass {option('decimal', ',')} or {option('decimal', '.')} to say which."
    )


def day_order(dates: list[Sample], all_times: Iterable[Sample], notes: list[str]) -> bool | None:
    """Whether the day comes before the month; None if no date has both as numbers."""
    texts = [(n, s) for n, s in dates if is_text(s.type) and needs_day_order(s).any()]
    if not texts:
        return None
    proof: dict[bool, str] = {}
    doubt = None
    for source in (texts, all_times):
        for name, times in source:
            if not is_text(times.type):
                continue
            times = times.filter(needs_day_order(times)).unique()
            _check_year_last(name, times)
            day, month = parse_dates(times, True), parse_dates(times, False)
            for order, only in (
                (True, day.valid > month.valid),
                (False, month.valid > day.valid),
            ):
                if only.any():
                    proof.setdefault(order, f"{shown(times[only.argmax()].as_py())} in {name}")
            if (differ := day.valid & month.valid & (day.seconds != month.seconds)).any():
                doubt = doubt or f"{shown(times[differ.argmax()].as_py())} in {name}"
            if proof and source is not texts:
                break
        if len(proof) == 2:
            raise InputError(
                f"The dates disagree: {proof[True]} has the day first and {proof[False]} the "
                f"month; mend them, or pass {option('dayfirst', True)} or "
                f"{option('dayfirst', False)} with {option('skip_bad_rows', True)}."
            )
        for order, example in proof.items():
            notes.append(f"Dates have the {'day' if order else 'month'} first, as {example} shows.")
            return order
    if doubt is None:
        return True  # every date reads the same both ways
    raise InputError(
        f"Dates such as {doubt} could have the day or the month first, and none in the log "
        f"settles it; pass {option('dayfirst', True)}, {option('dayfirst', False)} or "
        f"{option('time_format')}."
    )


def _check_year_last(name: str, times: pa.Array) -> None:
    """In 24/01/15, 24/01/16 and so on, the year is more likely first than last."""
    fields = pc.extract_regex(times, r"^(?P<a>\d\d)[-/.](?P<b>\d\d)[-/.](?P<c>\d\d)(?:\D|$)")
    if len(times) and not fields.null_count:
        first, middle, last = (field.cast(pa.int64()).to_numpy() for field in fields.flatten())
        if middle.max() <= 12 and last.max() <= 31 and len(set(last)) > max(len(set(first)), 1):
            raise InputError(
                f"Dates such as {shown(times[0].as_py())} in {name} could have the year first "
                f"or last; pass {option('time_format')}, or {option('dayfirst', True)} or "
                f"{option('dayfirst', False)} if it is last."
            )
