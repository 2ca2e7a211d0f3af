"""Judge from values alone which columns are the two endpoints and the time.

Endpoints are two columns that draw on the same ids. A time is a date, or a number that is the size
of an epoch, has a fraction or is in order. Every reading gets a score from these signs.
"""

import re
from dataclasses import dataclass
from itertools import combinations
from math import sqrt

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chipdask.read.cells import spell
from chipdask.read.dates import parse_dates
from chipdask.read.numerals import parse_numbers
from chipdask.read.times import present

CLEAR_LEAD = 0.2
"""How far the best reading must be ahead of the next for it to be taken without asking."""
TELLING = 0.6
"""The least `timeliness` that is evidence of a time, and `likeness` that is of a pair."""

_TIME_OF_DAY = re.compile(r"(?i)\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\.?)? ?(z|utc|[-+][\d:]+)?")
_AFTER_TIME = re.compile(r"[AaPp]\.?[Mm]\.?|[-+]\d\d:?\d\d|Z|UTC|GMT|[ECMP][SD]T|CES?T")


@dataclass(frozen=True)
class Profile:
    """What a sample of a column looks like.

    `kind` is date, clock (a time of day), suffix (AM, PM or a zone), integer, fraction, text or
    blank. `numbers` are in the order of the rows.
    """

    kind: str
    values: frozenset[str]
    size: int
    numbers: np.ndarray

    @property
    def is_numeric(self) -> bool:
        return self.kind in ("integer", "fraction")

    @property
    def is_row_number(self) -> bool:
        return self.kind == "integer" and self.size > 3 and (np.diff(self.numbers) == 1).all()

    @property
    def is_epoch(self) -> bool:
        """Whether the numbers could be 1980 to 2050, in seconds or a thousandth of some unit."""
        if not self.is_numeric:
            return False
        low, high = np.quantile(self.numbers, [0.1, 0.9], method="nearest")
        return any(3e8 * unit <= low and high <= 2.5e9 * unit for unit in (1, 1e3, 1e6, 1e9))

    @property
    def timeliness(self) -> float:
        if self.kind == "date":
            return 1.6
        if not self.is_numeric:
            return -np.inf
        steps = np.sign(np.diff(self.numbers))
        moves = np.count_nonzero(steps)
        ordered = moves >= 3 and abs(steps.sum()) >= 0.9 * moves
        size = 1.0 if self.is_epoch else 0.6 if self.kind == "fraction" else 0.1
        return size + 0.5 * ordered * min(moves / 6, 1) - 0.3 * (self.size > 3 and not moves)


def profile(sample: pa.Array) -> Profile:
    """Describe a sample of any type."""
    if pa.types.is_dictionary(sample.type):
        sample = sample.dictionary_decode()
    nothing = np.empty(0)
    if pa.types.is_nested(sample.type):
        return Profile("blank", frozenset(), 0, nothing)
    if pa.types.is_timestamp(sample.type) or pa.types.is_date(sample.type):
        return Profile("date", frozenset(), len(sample), nothing)
    if pa.types.is_duration(sample.type):
        sample = pc.add(sample.cast(pa.int64()).cast(pa.float64(), safe=False), 0.5)
    text = present(sample if sample.type == pa.string() else spell(sample.to_pylist()))
    values = frozenset(text.to_pylist())
    if not values:
        return Profile("blank", values, 0, nothing)
    for kind, pattern in (("clock", _TIME_OF_DAY), ("suffix", _AFTER_TIME)):
        if sum(1 for value in values if pattern.fullmatch(value)) >= 0.8 * len(values):
            return Profile(kind, values, len(text), nothing)
    numbers = parse_numbers(text, ".")
    if np.isnan(numbers).any():
        numbers = min(numbers, parse_numbers(text, ","), key=lambda found: np.isnan(found).sum())
    numeric = int((~np.isnan(numbers)).sum())
    numbers = numbers[np.isfinite(numbers)]
    if _is_most(numeric, len(text)) and len(numbers):
        kind = "integer" if (numbers == np.floor(numbers)).all() else "fraction"
        return Profile(kind, values, len(text), numbers)
    first = text[:50]
    dates = int((parse_dates(first, True).valid | parse_dates(first, False).valid).sum())
    return Profile("date" if _is_most(dates, len(first)) else "text", values, len(text), nothing)


def _is_most(count: int, size: int) -> bool:
    return count >= 0.8 * size or count == size - 1 > 0


def likeness(one: Profile, other: Profile) -> float:
    """From 0 to 1, how much two columns look like draws from the same ids."""
    if {one.kind, other.kind} - {"integer", "text"}:
        return -1.0 if "fraction" in (one.kind, other.kind) else -np.inf
    shared = len(one.values & other.values) / len(one.values | other.values)
    if one.kind != other.kind:
        return shared
    if one.kind == "text":
        return 0.4 + 0.6 * sqrt(shared)
    lows, highs = zip(*((p.numbers.min(), p.numbers.max() + 1) for p in (one, other)), strict=True)
    common = max(min(highs) - max(lows), 0)
    narrower = max(min(highs[0] - lows[0], highs[1] - lows[1]), 1)
    return 0.5 * shared + 0.2 * common / narrower + 0.3 * common / max(max(highs) - min(lows), 1)


def rank_readings(
    profiles: dict[int, Profile], fixed: list[int | None], times: list[int]
) -> list[tuple[float, tuple[int, int, int]]]:
    """Scores and (sender, receiver, time) positions, best first, given some that are `fixed`."""
    columns = [position for position, found in profiles.items() if found.kind != "blank"]
    if len(columns) > 3:
        columns = [
            p for p in columns if p in fixed or not profiles[p].is_row_number or p != columns[0]
        ]
    pairs = [
        pair
        for a, b in combinations(columns, 2)
        for pair in ([(a, b)] if fixed[:2] == [None, None] else [(a, b), (b, a)])
        if all(given in (None, position) for given, position in zip(fixed, pair, strict=False))
    ]
    alike = {pair: likeness(profiles[pair[0]], profiles[pair[1]]) for pair in pairs}
    if None not in fixed[:2]:
        alike = {(fixed[0] or 0, fixed[1] or 0): 1.0}
    variety = {pair: len(profiles[pair[0]].values | profiles[pair[1]].values) for pair in alike}
    timely = {p: 0.0 if p == fixed[2] else profiles[p].timeliness for p in times if p in columns}

    readings = []
    for (a, b), like in alike.items():
        # Of two like pairs, such as people and their classes, the ids are the more varied.
        rivals = [
            n for pair, n in variety.items() if alike[pair] >= TELLING and not {a, b} & {*pair}
        ]
        weight = sqrt(min(variety[a, b] / max(rivals, default=1), 1))
        weight *= profiles[a].size / (profiles[a].size + 8)
        for time, score in timely.items():
            if time in (a, b) or not np.isfinite(score + like):
                continue
            if time < a and profiles[time].kind == "integer" and like < TELLING:
                # A list of edges sorted by sender also starts with integers in order.
                score = min(score, 0.3) if not profiles[time].is_epoch else score
            if profiles[time].kind == "integer" and any(
                time in pair
                and len(profiles[time].values & profiles[sum(pair) - time].values)
                > len(profiles[time].values) / 2
                and profiles[time].is_epoch
                for pair in alike
            ):
                score -= 0.5  # ten-digit phone numbers, not seconds
            layout = 0.25 * ([a, b] == columns[:2]) - 0.15 * (abs(a - b) > 1)
            readings.append((like * (weight if like > 0 else 1) + score + layout, (a, b, time)))
    return sorted(readings, key=lambda reading: -reading[0])
