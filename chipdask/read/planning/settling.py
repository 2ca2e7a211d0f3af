"""Settle, once for the whole log, how its times are written and where its clock starts."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pyarrow as pa

from chipdask.errors import InputError, option
from chipdask.read.cells import is_text, matches
from chipdask.read.cleaning import time_column
from chipdask.read.columns.choosing import Choice
from chipdask.read.options import Options
from chipdask.read.planning.zone import find_zone
from chipdask.read.table import Rules, spread
from chipdask.read.times.ambiguity import Sample, day_order, decimal_mark
from chipdask.read.times.clock import Clock
from chipdask.read.times.dates import parse_dates
from chipdask.read.times.epochs import SPREADSHEET_1970, are_spreadsheet_days, mixed_units
from chipdask.read.times.numerals import parse_numbers
from chipdask.read.times.offsets import Notation, filled, read_times
from chipdask.read.times.units import unit_seconds

_TABLES_SAMPLED = 12
_DAY = 86400
_PACKED_DATE = r"^(19[5-9]|20[0-6])\d{5}(\d{4}|\d{6})?$"


def settle_notation(choices: Sequence[Choice], options: Options) -> tuple[Notation, list[str]]:
    """The notation of a log's times, and notes on what it assumes."""
    return _Settler(choices, options).settle()


class _Settler:
    def __init__(self, choices: Sequence[Choice], options: Options) -> None:
        self.choices, self.options = choices, options
        self.notes: list[str] = []
        self.unit = None if options.time_unit is None else unit_seconds(options.time_unit)

    def settle(self) -> tuple[Notation, list[str]]:
        samples: dict[str, list[Sample]] = {"date": [], "number": [], "length": []}
        for name, sample in self._samples():
            samples[self._kind(sample)].append((name, sample))
        dates, numbers = samples["date"], samples["number"]
        decimal = self.options.decimal or decimal_mark(numbers, self._all_times(), self.notes)
        if dates and numbers and self.unit is None:
            raise InputError(
                f"The times are dates in {dates[0][0]} but numbers in {numbers[0][0]}; "
                f"say what the numbers count since 1970 with {option('time_unit')}."
            )
        zone, epoch = self.options.timezone, 0
        if dates or self.options.time_format:
            dayfirst = self.options.dayfirst
            if dayfirst is None and not self.options.time_format:
                dayfirst = day_order(dates, self._all_times(), self.notes)
            notation = Notation(
                Clock(0, True, 1.0), dayfirst, decimal, self.options.time_format,
                self.unit if numbers or not self._is_packed(dates) else None,
            )  # fmt: skip
            middle = _middle(dates, notation)
            origin = int(middle // _DAY) * _DAY if np.isfinite(middle) else 0
            if zone is None:
                zone, notes = find_zone(self.choices, [sample for _, sample in dates], notation)
                self.notes += notes
        else:
            notation = Notation(
                Clock(0, False, 1.0 if samples["length"] else self.unit), None, decimal
            )
            self._check_units(numbers, notation)
            origin = self._numeric_origin(numbers, notation)
            epoch = self._epoch(numbers, notation)
        clock = replace(notation.clock, origin=origin, timezone=zone, epoch=epoch)
        return replace(notation, clock=clock), self.notes

    def _samples(self) -> Iterator[Sample]:
        """Times from tables spread over the log, and from one of each type of column."""
        kinds = {(c.table.format, c.table.kind(c.time[0])): c for c in self.choices}
        picked = {id(c): c for c in [*spread(self.choices)[:_TABLES_SAMPLED], *kinds.values()]}
        seen = False
        for choice in picked.values():
            if len(sample := filled(choice.sample_times())):
                seen = True
                yield choice.table.name, sample
        if not seen:
            for name, times in self._all_times():
                if len(times):
                    yield name, times[:1000]
                    return

    def _all_times(self) -> Iterator[Sample]:
        """Every time in the log, for what its first rows leave open. Callers stop when they can."""
        rules = Rules.lenient(self.choices[0].roles)
        for choice in spread(self.choices):
            for piece in spread(choice.table.pieces(choice.positions, rules)):
                for rows in piece.read():
                    yield choice.table.name, filled(time_column(choice.roles.time(rows.columns)))

    def _kind(self, sample: pa.Array) -> str:
        kind = sample.type
        if pa.types.is_timestamp(kind) or pa.types.is_date(kind) or self.options.time_format:
            return "date"
        if pa.types.is_duration(kind) or pa.types.is_time(kind):
            return "length"
        if self.unit is None and self._is_packed([("", sample)]):
            self.notes.append(
                f"Times such as 20240131 were read as dates; {option('time_unit')} undoes that."
            )
            return "date"
        if not is_text(kind):
            return "number"
        numeric = ~np.isnan(parse_numbers(sample, "."))
        if not numeric.all():
            numeric |= ~np.isnan(parse_numbers(sample, ","))
        if 2 * numeric.sum() > len(sample):
            return "number"
        dated = parse_dates(sample, True).valid | parse_dates(sample, False).valid
        return "number" if numeric.sum() > dated.sum() else "date"

    def _is_packed(self, samples: list[Sample]) -> bool:
        """Whether some of the samples are all dates written as one number."""
        for _, sample in samples:
            kind = sample.type
            if is_text(kind) or pa.types.is_integer(kind) or pa.types.is_floating(kind):
                text = sample.cast(pa.string())
                if matches(text, _PACKED_DATE).all() and parse_dates(text, None).valid.all():
                    return True
        return False

    def _check_units(self, numbers: list[Sample], notation: Notation) -> None:
        for some in [*([sample] for sample in numbers), numbers]:
            if mixed := mixed_units(_values(some, notation)):
                raise InputError(
                    f"The times in {self.choices[0].labels()['time']!r} of "
                    f"{some[0][0] if len(some) == 1 else 'different files'} seem to mix {mixed} "
                    "since 1970; convert the different units to one."
                )

    def _epoch(self, numbers: list[Sample], notation: Notation) -> int:
        if not are_spreadsheet_days(_values(numbers, notation)):
            return 0
        if self.unit == _DAY:
            self.notes.append("Times were read as spreadsheet dates, which count from 1900.")
            return SPREADSHEET_1970
        if self.unit is None:
            days = option("time_unit", "d")
            self.notes.append(f"If the times are spreadsheet dates, {days} reads them so.")
        return 0

    def _numeric_origin(self, numbers: list[Sample], notation: Notation) -> int:
        """Zero, unless the times have more digits than a float holds."""
        middle = _middle(numbers, notation)
        if not 1e8 <= abs(middle) < 2**63:
            return 0
        exact = [s for _, s in numbers if is_text(s.type) or pa.types.is_decimal(s.type)]
        long = any(matches(s.cast(pa.string()), r"^(\d[.,]?){17}\d*[1-9]0*$").any() for s in exact)
        if abs(middle) < 2**52 and not long:
            return 0
        leading = Decimal(f"{middle:.5e}")
        return int(leading)


def _values(samples: list[Sample], notation: Notation) -> np.ndarray:
    times = np.concatenate([[], *(read_times(sample, notation)[0] for _, sample in samples)])
    return times[np.isfinite(times)]


def _middle(samples: list[Sample], notation: Notation) -> float:
    times = _values(samples, notation)
    return float(np.quantile(times, 0.5, method="lower")) if len(times) else np.nan
