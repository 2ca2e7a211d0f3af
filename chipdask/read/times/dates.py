"""Parse columns of dates written as text, whatever the machine's zone and language."""

import datetime as dt
import re
from contextlib import suppress
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from chipdask.errors import InputError, option

# English, German, French, Spanish, Italian, Portuguese and Dutch, none of which clash.
_MONTH_NAMES = (
    "january januar janvier enero gennaio janeiro januari janv",
    "february februar février febrero febbraio fevereiro februari févr",
    "march märz mars marzo março maart mrz mrt",
    "april avril abril aprile",
    "may mai mayo maggio maio mei",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho juil",
    "august août agosto augustus",
    "september septembre septiembre settembre setembro sept",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember décembre diciembre dicembre dezembro",
)
_MONTHS = {
    spelling: number
    for number, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for spelling in (name, name[:3], str(number), f"{number:02d}")
    if spelling != "jui"
}
# Hours east of UTC: the names of RFC 5322, and others that stand for one zone only.
_ZONES = {
    **{"": 0, "z": 0, "ut": 0, "utc": 0, "gmt": 0, "wet": 0, "west": 1, "cet": 1, "cest": 2},
    **{"eet": 2, "eest": 3, "msk": 3, "sgt": 8, "hkt": 8, "jst": 9, "kst": 9, "aest": 10},
    **{"aedt": 11, "nzst": 12, "nzdt": 13, "est": -5, "edt": -4, "cst": -6, "cdt": -5},
    **{"mst": -7, "mdt": -6, "pst": -8, "pdt": -7, "akst": -9, "akdt": -8, "hst": -10},
}

_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +)?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_YEAR = r"(?P<year>\d{4}|\d\d)"
_CLOCK = (
    r"(?P<hour>\d\d?)(?:[:.](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?)?"
    r" *(?:(?P<half>[ap])\.?m\.?)?"
)
_PACKED = r"(?P<hour>\d\d)(?P<minute>\d\d)(?:(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?"
_ZONE = (
    r" *(?P<zone>[a-z]{1,4})? *(?:(?P<sign>[+-])(?P<east>\d\d??):?(?P<east_minutes>\d\d)?"
    r"(?: *\([^)]*\)|\[[^\]]*\]| [a-z]{3,4})?)?"
)
_TIME = rf"(?:(?:t|,? +(?:at +|- +)?|[_:,]){_CLOCK}{_ZONE}|z| utc)?"
_YEAR_LAST = r"(?P<first>\d\d?)[-/.] ?(?P<next>\d\d?)[-/.] ?" + _YEAR
_FORMS = (
    r"(?P<year>\d{4})[-/.年] ?(?P<month>\d\d?|\pL+)[-/.月] ?(?P<day>\d\d?)日?" + _TIME,
    _YEAR_LAST + _TIME,
    rf"{_YEAR_LAST}-{_CLOCK}",
    rf"{_DAY}\.?[-/ ]*(?:of |de )?(?P<month>\pL+)\.?,?[-/ ]*(?:de )?{_YEAR}{_TIME}",
    rf"(?P<month>\pL+)\.?[-/ ]+{_DAY}[-/, ]+{_YEAR}{_TIME}",
    rf"(?P<month>\pL+) +{_DAY} +{_CLOCK}{_ZONE} +(?P<year>\d{{4}})",
    rf"(?P<year>\d{{4}})(?P<month>\d\d)(?P<day>\d\d)(?:[-t_ ]?{_PACKED}{_ZONE})?",
    rf"(?P<year>\d{{4}})(?P<month>\d\d)(?P<day>\d\d)[t ]{_CLOCK}{_ZONE}",
)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d{1,9})?)?(Z|[+-][\d:]{2,5})?)?")


@dataclass(frozen=True)
class Dates:
    """Per value: whole `seconds` since 1970 in UTC, `nanos` after them, and whether it parsed.

    `east` is the offset from UTC, in seconds, that it was written with, or NaN if it had none.
    """

    seconds: np.ndarray
    nanos: np.ndarray
    valid: np.ndarray
    east: np.ndarray = field(default_factory=lambda: np.empty(0))


def parse_dates(text: pa.Array, dayfirst: bool | None, pattern: str | None = None) -> Dates:
    """Parse trimmed text, by a strptime `pattern` if one is given. No zone means UTC.

    Dates such as 01/02/2024 are valid only if `dayfirst` is True or False.
    """
    if pattern is None and (dates := _parse_iso(text)) is not None:
        return dates
    coded = text.fill_null("").dictionary_encode()
    distinct = coded.dictionary
    dates = _parse_forms(distinct, dayfirst) if pattern is None else _parse_as(distinct, pattern)
    rows = coded.indices.to_numpy()
    return Dates(dates.seconds[rows], dates.nanos[rows], dates.valid[rows])


def utc_offsets(
    text: pa.Array, dayfirst: bool | None, pattern: str | None
) -> tuple[np.ndarray, np.ndarray]:
    """Of the dates that name their zone, the seconds since 1970 and the seconds east of UTC."""
    if pattern is None:
        dates = _parse_forms(text.unique(), dayfirst)
        zoned = dates.valid & ~np.isnan(dates.east)
        return dates.seconds[zoned], dates.east[zoned].astype(np.int64)
    found = []
    for value in text.unique().to_pylist() if "%z" in pattern else ():
        with suppress(ValueError):
            stamp = dt.datetime.strptime(value, pattern)
            found.append((stamp.timestamp(), (stamp.utcoffset() or dt.timedelta()).total_seconds()))
    instants, offsets = np.array(found, np.int64).reshape(-1, 2).T
    return instants, offsets


def needs_day_order(text: pa.Array) -> np.ndarray:
    """Which values start with a day and a month, both as numbers."""
    found = pc.match_substring_regex(text, f"(?i)^{_WEEKDAY}{_YEAR_LAST}")
    return found.fill_null(False).to_numpy(zero_copy_only=False)


def _parse_iso(text: pa.Array) -> Dates | None:
    """Arrow's own parser: many times faster than the patterns, but all or nothing."""
    present = text.drop_null()
    match = _ISO.fullmatch(present[0].as_py()) if len(present) else None
    if match is None:
        return None
    try:
        stamps = text.cast(pa.timestamp("ns", "UTC" if match[1] else None))
    except pa.ArrowInvalid:
        return None
    seconds, nanos = np.divmod(stamps.cast(pa.int64()).fill_null(0).to_numpy(), 10**9)
    return Dates(seconds, nanos, stamps.is_valid().to_numpy(zero_copy_only=False))


def _parse_as(text: pa.Array, pattern: str) -> Dates:
    try:
        stamps = pd.to_datetime(text.to_pandas(), format=pattern, utc=True, errors="coerce")
    except (ValueError, re.error) as error:
        raise InputError(
            f"{option('time_format')} {pattern!r} is not a strptime format: {error}."
        ) from None
    exact = stamps.dt.tz_localize(None).to_numpy()
    whole = exact.astype("datetime64[s]")
    nanos = (exact - whole).astype("timedelta64[ns]").astype(np.int64)
    return Dates(whole.astype(np.int64), nanos, ~np.isnat(exact))


def _parse_forms(text: pa.Array, dayfirst: bool | None) -> Dates:
    text = pc.utf8_lower(text)
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.replace_substring_regex(text, r"\pZ", " ")
    size = len(text)
    dates = Dates(*(np.zeros(size, kind) for kind in (np.int64, np.int64, bool, float)))
    left = np.arange(size)
    for form in _FORMS:
        if not len(left):
            break
        fields = pc.extract_regex(text.take(left), f"^{_WEEKDAY}{form}$")
        if fields.null_count == len(left):
            continue
        matched = fields.is_valid().to_numpy(zero_copy_only=False)
        found = _assemble(fields.drop_null(), dayfirst)
        rows, left = left[matched], left[~matched]
        dates.seconds[rows], dates.nanos[rows] = found.seconds, found.nanos
        dates.valid[rows], dates.east[rows] = found.valid, found.east
    return dates


def _assemble(matches: pa.StructArray, dayfirst: bool | None) -> Dates:
    fields = dict(zip(matches.type.names, matches.flatten(), strict=True))
    nothing = pa.repeat("", len(matches))

    def number(name: str) -> np.ndarray:
        return pc.ascii_lpad(fields.get(name, nothing), 1, "0").cast(pa.int64()).to_numpy()

    def width(name: str) -> np.ndarray:
        return pc.binary_length(fields.get(name, nothing)).to_numpy()

    def look_up(name: str, meanings: dict[str, int]) -> np.ndarray:
        at = pc.index_in(fields.get(name, nothing), pa.array(list(meanings)))
        return np.array([*meanings.values(), -99])[at.fill_null(-1).to_numpy()]

    valid = np.full(len(matches), "first" not in fields or dayfirst is not None)
    if "first" in fields:
        day, month = map(number, ("first", "next") if dayfirst else ("next", "first"))
    else:
        day, month = number("day"), look_up("month", _MONTHS)
    year = number("year")
    year = np.where(width("year") == 2, year + np.where(year < 69, 2000, 1900), year)
    months = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = months.astype("datetime64[D]") + (day - 1)
    valid &= (year >= 1) & (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == months)

    hour, minute, second = number("hour"), number("minute"), number("second")
    half = look_up("half", {"a": 0, "p": 12})
    valid &= (half < 0) | (hour <= 12)
    hour = np.where(half < 0, hour, hour % 12 + half)
    time = hour * 3600 + minute * 60 + second
    valid &= (minute < 60) & (second <= 60) & (time <= 86400)

    zone, sign = look_up("zone", _ZONES), look_up("sign", {"": 0, "+": 1, "-": -1})
    east = number("east") * 3600 + number("east_minutes") * 60
    valid &= (zone != -99) & (east < 86400)
    east = np.where(sign == 0, zone * 3600, sign * east)
    named = np.where((sign != 0) | (width("zone") > 0), east, np.nan)

    digits = pc.utf8_slice_codeunits(fields.get("fraction", nothing), 0, 9)
    nanos = pc.ascii_rpad(digits, 9, "0").cast(pa.int64()).to_numpy()
    return Dates(days.astype(np.int64) * 86400 + time - east, nanos, valid, named)
