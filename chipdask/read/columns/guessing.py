"""Judge from values alone which columns are the two endpoints and the time.

Endpoints are two columns that draw on the same ids. A time is a date, or a number that is the size
of an epoch, has a fraction or is in order. Every reading gets a score from these signs.
"""

import re
from dataclasses import dataclass
from itertools import combinations, permutations
from math import sqrt

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from chipdask.read.cells import is_list, spell
from chipdask.read.times.dates import parse_dates
from chipdask.read.times.epochs import epoch_unit
from chipdask.read.times.numerals import parse_numbers
from chipdask.read.times.offsets import present

CLEAR_LEAD = 0.2
"""How far the best reading must be ahead of the next for it to be taken without asking."""
TELLING = 0.6
"""The least `timeliness` that is evidence of a time, and `likeness` that is of a pair."""

_TIME_OF_DAY = re.compile(r"(?i)\d\d?:\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\.?)? ?(z|utc|[-+][\d:]+)?")
_IP_ADDRESS = re.compile(r"(?:[01]?\d?\d|2[0-5]\d)(?:\.(?:[01]?\d?\d|2[0-5]\d)){3}")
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
        """Whether the numbers could be recent times since 1970, in seconds or a smaller unit."""
        if not self.is_numeric:
            return False
        return epoch_unit(*np.quantile(self.numbers, [0.1, 0.9], method="nearest")) is not None

    @property
    def order(self) -> float:
        """From 0 to 1, how sure it is that the numbers are sorted."""
        steps = np.sign(np.diff(self.numbers))
        moves = np.count_nonzero(steps)
        return min(int(moves) / 6, 1) if moves >= 3 and abs(steps.sum()) >= 0.9 * moves else 0

    @property
    def timeliness(self) -> float:
        if self.kind == "date":
            return 1.6
        if not self.is_numeric:
            return -np.inf
        size = 1.0 if self.is_epoch else 0.6 if self.kind == "fraction" else 0.1
        return size + 0.5 * self.order - 0.3 * (self.size > 3 and len(self.values) == 1)


def profile(sample: pa.Array) -> Profile:
    """Describe a sample of any type."""
    if pa.types.is_dictionary(sample.type):
        sample = sample.dictionary_decode()
    if is_list(sample.type):
        return profile(sample.flatten())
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
    for kind, pattern in (("clock", _TIME_OF_DAY), ("suffix", _AFTER_TIME), ("text", _IP_ADDRESS)):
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
    columns = [p for p, found in profiles.items() if found.kind != "blank" or p in fixed]
    if len(columns) > 3 and columns[0] not in fixed and profiles[columns[0]].is_row_number:
        columns = columns[1:]
    pairs = _score_pairs(profiles, columns, fixed)
    timely = {p: 0.0 if p == fixed[2] else profiles[p].timeliness for p in times if p in columns}
    for position in timely:
        others = [profiles[p] for p in columns if p != position]
        if position != fixed[2] and _is_phone_number(profiles[position], others):
            timely[position] -= 0.5

    readings = []
    for (a, b), like in pairs.items():
        layout = 0.25 * ([a, b] == columns[:2]) - 0.15 * (abs(a - b) > 1)
        for time, score in timely.items():
            if time in (a, b) or not np.isfinite(score + like):
                continue
            total = like + score
            if time < a and fixed == [None] * 3 and _could_be_sender(profiles[time], profiles[a]):
                total = min(total, 0.3 + min(like, 0.7))
            readings.append((total + layout, (a, b, time)))
    return sorted(readings, key=lambda reading: -reading[0])


def _score_pairs(
    profiles: dict[int, Profile], columns: list[int], fixed: list[int | None]
) -> dict[tuple[int, int], float]:
    sender, receiver, _ = fixed
    if sender is not None and receiver is not None:
        return {(sender, receiver): 1.0}
    pairs = list(combinations(columns, 2))
    if sender is not None or receiver is not None:
        pairs = [(a, b) for a, b in permutations(columns, 2) if a == sender or b == receiver]
    alike = {(a, b): likeness(profiles[a], profiles[b]) for a, b in pairs}
    variety = {(a, b): len(profiles[a].values | profiles[b].values) for a, b in pairs}
    scores = {}
    for (a, b), like in alike.items():
        if profiles[a].order and _could_be_sender(profiles[a], profiles[b]):
            like = max(like, 0.5)
        # Of two like pairs, such as people and their classes, the ids are the more varied.
        rivals = [n for p, n in variety.items() if alike[p] >= TELLING and not {a, b} & {*p}]
        weight = sqrt(min(variety[a, b] / max(rivals, default=1), 1))
        scores[a, b] = min(like, like * weight * profiles[a].size / (profiles[a].size + 8))
    return scores


def _could_be_sender(column: Profile, receiver: Profile) -> bool:
    """Edges sorted by sender also begin with integers in order, from one end of the ids' range."""
    if column.kind != "integer" or receiver.kind != "integer" or column.is_epoch:
        return False
    low, high = receiver.numbers.min(), receiver.numbers.max()
    slack = (high - low) / 10 + 1
    return bool(low - slack <= column.numbers.min() and column.numbers.max() <= high + slack)


def _is_phone_number(column: Profile, others: list[Profile]) -> bool:
    """Whether numbers the size of an epoch recur in another column, as ids do."""
    shared = max((len(column.values & other.values) for other in others), default=0)
    return column.is_epoch and 2 * shared > len(column.values)
