"""Time zones, and numbers that count from a known day."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from chipdask import read_events
from chipdask.read import Clock
from tests.read.logs import events, refused


def frame_of(times):
    return pd.DataFrame({"from": 1, "to": 2, "time": times})


def year_in(zone):
    return pd.date_range("2023-01-01", "2023-12-31", periods=3000, tz=zone).floor(
        "s", ambiguous=True
    )


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "UTC", "+05:30", None])
def test_a_typed_column_gives_its_zone(write, zone):
    frame = frame_of(pd.date_range("2024-01-01", periods=3, tz=zone))
    for source in (frame, write(frame.to_parquet())):
        assert read_events(source).clock.timezone == zone


@pytest.mark.parametrize(
    ("written", "zone"),
    [
        ("2024-03-15T14:30:00Z", "UTC"),
        ("2024-03-15 14:30:00+00:00", "UTC"),
        ("2024-03-15 14:30:00-03:30", "-03:30"),
        ("Fri, 15 Mar 2024 07:30:00 PDT", "-07:00"),
        ("2024-03-15 14:30", None),
        ("1710513000", None),
    ],
)
def test_text_gives_its_one_offset(written, zone):
    assert read_events(frame_of([written])).clock.timezone == zone


@pytest.mark.parametrize("time_format", [None, "%Y-%m-%d %H:%M:%S%z"])
@pytest.mark.parametrize("zone", ["Europe/London", "America/Chicago", "Australia/Adelaide"])
def test_offsets_that_change_after_the_first_rows_give_a_zone(write, zone, time_format):
    times = year_in(zone)
    log = read_events(write(frame_of(times).to_csv(index=False)), time_format=time_format)
    assert times.tz_convert(log.clock.timezone).tz_localize(None).equals(times.tz_localize(None))


def test_offsets_from_several_zones_give_the_commonest():
    log = read_events(frame_of([f"2024-01-01 0{n}:00+0{east}:00" for n, east in enumerate("191")]))
    assert log.clock.timezone == "+01:00"
    assert "--timezone" in log.description["notes"][0]


def test_a_given_zone_changes_no_time():
    for frame in (frame_of(["2024-03-15 14:30"]), frame_of([5])):
        assert read_events(frame, timezone="europe/oslo").clock.timezone == "Europe/Oslo"
        assert events(frame, timezone="+2") == events(frame)
    with refused("--timezone is 'Mars'"):
        read_events(frame, timezone="Mars")


def test_a_clock_is_saved_whole_and_an_older_one_opens():
    clock = Clock(5, False, 86400.0, "Asia/Tokyo", 25569)
    assert Clock.from_dict(clock.to_dict()) == clock
    assert Clock.from_dict({"origin": 0, "dated": True, "seconds_per_unit": 1}) == Clock(0, True, 1)


def test_a_far_int96_date_does_not_wrap(tmp_path):
    times = np.array(["2023-05-01", "9999-12-31"], "datetime64[us]")
    table, path = pa.Table.from_pandas(frame_of(times)), tmp_path / "log.parquet"
    pq.write_table(table, path, use_deprecated_int96_timestamps=True, store_schema=False)
    assert [time.year for *_, time in events(path)] == [2023, 9999]
    assert len(events(path, end="2025-01-01")) == 1


@pytest.mark.parametrize("first", [45047, 19478])
def test_days_count_from_the_spreadsheets_origin_or_from_1970(first):
    frame = frame_of([first + 1 / 3, first + 1.5, first + 2.75])
    log = read_events(frame, time_unit="d", start="2023-05-02")
    assert log.clock.show(log.clock.offset(first + 1 / 3)) == "2023-05-01 08:00:00 UTC"
    assert log.compute()["time"].tolist() == [first + 1.5, first + 2.75]
    assert ("spreadsheet dates" in "".join(log.description["notes"])) == (first > 30_000)


def test_seconds_among_milliseconds_are_refused_but_a_wide_range_is_not():
    with refused(r"'time' .* mix seconds \(1600000000\) and milliseconds \(1600000060000\)"):
        read_events(frame_of([1_600_000_000, 1_600_000_030, 1_600_000_060_000]))
    assert len(events(frame_of([10**9, 10**10, 10**11, 10**12]))) == 4
