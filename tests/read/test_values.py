"""Ids, times and bad rows."""

import os
import time
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from chipdask import DataWarning, read_events
from chipdask.read import Clock
from tests.read.logs import dropped, events, refused

HEADER = "sender,receiver,time\n"


def log_of(times):
    return HEADER + "".join(f'1,2,"{value}"\n' for value in times)


def times_in(source, **options):
    return read_events(source, **options).compute()["time"].tolist()


def test_ids_come_back_as_written(write):
    ids = ["007", "7", "+7", "7.0", "1e3", "NA", "null", "None", "0xAB", "三", str(2**64 + 1), "-0"]
    path = write(HEADER + "".join(f" {name}\u00a0,x,1\n" for name in ids))
    assert [sender for sender, *_ in events(path)] == sorted(ids)


@pytest.mark.parametrize("form", ["csv", "json"])
def test_large_integers_survive_a_blank(write, form):
    big = 2**53 + 1
    text = {
        "csv": f"{HEADER}{big},{big + 2},1\n,1,2\n",
        "json": f'{{"src":{big},"dst":{big + 2},"t":1}}\n{{"src":null,"dst":1,"t":2}}\n',
    }
    assert events(write(text[form])) == [(big, big + 2, 1)]


def test_an_id_is_one_node_whatever_its_type(write):
    typed = pd.DataFrame({"sender": [7.0, 8.0, None], "receiver": ["8", "8", "7"], "time": 1})
    paths = write(typed.to_parquet(), "a"), write(typed.to_csv(index=False), "b")
    assert events(paths) == [("7", "8", 1)] * 2
    assert dropped(paths) == {"self_loop": 2, "blank_sender": 2}


def test_ids_that_a_float_has_rounded_are_refused():
    with refused(r"row 1: the sender .* float too large"):
        events(pd.DataFrame({"sender": [2.0**60], "receiver": [1], "time": [1]}))


def test_bytes_and_unsigned_ids():
    table = pa.table({"src": [bytes(range(16))], "dst": pa.array([2**63], pa.uint64()), "t": [1]})
    assert events(table) == [("00010203-0405-0607-0809-0a0b0c0d0e0f", str(2**63), 1)]


def test_each_dropped_row_counts_once_under_its_reason(write):
    path = write(HEADER + "a,b,1\n,b,2\na, ,3\na,b,\na,b,NA\na,a,4\n,b,\na,b,99\n")
    assert dropped(path, end=50) == {
        "blank_sender": 2,
        "blank_receiver": 1,
        "blank_time": 2,
        "self_loop": 1,
        "outside_window": 1,
    }


def test_duplicates_are_dropped_on_request(write):
    assert dropped(write(log_of([1, 1, 2])), drop_duplicates=True) == {"duplicate": 1}


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("1,2,soon", "the time 'soon' is not a number"),
        ("1,2,-inf", "the time '-inf' is infinite"),
        ("x,2", "the row 'x,2' has 2 fields where 3"),
        ("1,2,3,5", "the row '1,2,3,5' has 4 fields"),
        ('1,"2,3', "the row .* has a quote that is never closed"),
    ],
)
@pytest.mark.parametrize("line", [4, 203])
def test_a_bad_row_stops_with_its_line_or_is_skipped(write, small_blocks, row, message, line):
    lines = ["# note", HEADER.strip(), "", *(f"1,2,{n}.5" for n in range(300))]
    lines.insert(line - 1, row)
    path = write("\r\n".join(lines))
    with refused(f"log.csv, line {line}: {message}.*--skip-bad-rows"):
        events(path)
    assert events(path, skip_bad_rows=True) == [(1, 2, n + 0.5) for n in range(300)]
    assert dropped(path, skip_bad_rows=True) == {"bad_row": 1}


@pytest.mark.parametrize(
    "row", ['{"src":1,"dst"', '{"src":1,"dst":{"a":2},"t":1}', '{"src":1,"dst":2,"t":"x"}', "5"]
)
def test_a_bad_json_line_stops_with_its_line_or_is_skipped(write, small_blocks, row):
    good = '{"src":1,"dst":2,"t":1}\n' * 40
    path = write(f"{good}\n{row}\n{good}")
    with refused(r"line 42: .*--skip-bad-rows"):
        events(path)
    assert dropped(path, skip_bad_rows=True) == {"bad_row": 1}


def test_an_infinite_time_in_parquet_names_its_row(write):
    frame = pd.DataFrame({"sender": 1, "receiver": 2, "time": [1, 2, 3, np.inf]})
    with refused("row 4: the time inf is infinite"):
        events(write(frame.to_parquet(row_group_size=2)))


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (["1e3", "+5", "-.5", "2."], [1000, 5, -0.5, 2]),
        (["1,234.5", "1 000", "\u22123"], [1234.5, 1000, -3]),
        (["1 234,567"], [1234.567]),
        (["1.234,5", "1,234"], [1234.5, 1.234]),
        (["1,234"] * 5000 + ["0,5"], [1.234] * 5000 + [0.5]),
    ],
)
def test_numbers_in_any_notation(write, written, expected):
    assert times_in(write(log_of(written))) == expected


def test_a_comma_that_could_be_either_mark_is_asked_about(write):
    path = write(log_of(["1,234", "2,500"]))
    with refused(r"'1,234' could mark decimals or thousands.*--decimal"):
        read_events(path)
    assert times_in(path, decimal=".") == [1234, 2500]


@pytest.mark.parametrize(
    "written",
    [
        "2024-03-15T14:30:00Z",
        "2024-03-15 20:00:00+05:30",
        "2024/03/15 14:30",
        "3/15/24 2:30 PM",
        "15.03.2024 14:30",
        "15 March 2024 14:30",
        "Mar 15th, 2024 2:30pm",
        "15. März 2024 15:30 CET",
        "Fri, 15 Mar 2024 07:30:00 -0700 (PDT)",
        "20240315T143000Z",
        "20240315143000",
    ],
)
def test_dates_in_any_notation(write, written):
    assert times_in(write(log_of([written]))) == [pd.Timestamp("2024-03-15 14:30Z")]


def test_a_format_reads_what_is_not_known(write):
    path = write(log_of(["2024 day 075"]))
    with refused("--time-format"):
        events(path)
    assert times_in(path, time_format="%Y day %j") == [pd.Timestamp("2024-03-15T00Z")]


def test_the_last_row_of_another_file_settles_the_day_order(write):
    paths = (
        write(log_of(["01/02/2024"]), "a"),
        write(log_of(["01/03/2024"] * 3000 + ["13/03/2024"])),
    )
    assert times_in(paths)[0] == pd.Timestamp("2024-02-01T00Z")


@pytest.mark.parametrize(
    ("written", "message"),
    [
        (["01/02/2024", "03/04/2024"], "'01/02/2024'.*--dayfirst, --monthfirst or --time-format"),
        (["13/02/2024", "02/13/2024"], "disagree"),
        (["24-01-15", "24-01-16"], "year first or last"),
    ],
)
def test_an_unsettled_order_is_asked_about(write, written, message):
    with refused(message):
        read_events(write(log_of(written)))


def test_the_order_can_be_given(write):
    path = write(log_of(["01/02/2024"]))
    assert [times_in(path, dayfirst=first)[0].month for first in (True, False)] == [2, 1]


def test_daylight_saving_and_the_machines_zone_change_nothing(write, monkeypatch):
    written = ["2024-11-03T01:30:00-04:00", "2024-11-03T01:10:00-05:00", "2024-11-03 06:20"]
    monkeypatch.setitem(os.environ, "TZ", "America/New_York")
    time.tzset()
    try:
        found = times_in(write(log_of(written)))
    finally:
        monkeypatch.undo()
        time.tzset()
    assert [f"{stamp:%H:%M}" for stamp in found] == ["05:30", "06:10", "06:20"]


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize("int96", [False, True])
def test_parquet_timestamps_of_any_unit(tmp_path, unit, int96):
    stamps = pd.date_range("2024-03-31", periods=4, freq="h", tz="Europe/Paris", unit=unit)
    table = pa.table({"sender": [1] * 4, "receiver": [2] * 4, "time": stamps})
    path = tmp_path / "log.parquet"
    pq.write_table(table, path, row_group_size=1, use_deprecated_int96_timestamps=int96)
    assert times_in(path, start=stamps[1], end=stamps[2]) == list(stamps[1:3])


@pytest.mark.parametrize(
    "stored",
    [
        lambda nanos: log_of(nanos),
        lambda nanos: log_of(Decimal(n).scaleb(-9) for n in nanos),
        lambda nanos: log_of(pd.Timestamp(n).isoformat() for n in nanos),
        lambda nanos: "\n".join(f'{{"src":1,"dst":2,"t":{n}}}' for n in nanos),
        lambda nanos: pd.DataFrame({"src": 1, "dst": 2, "t": nanos}).to_parquet(),
        lambda nanos: pd.DataFrame({"src": 1, "dst": 2, "t": pd.to_datetime(nanos)}).to_parquet(),
    ],
)
def test_nanoseconds_survive_the_size_of_an_epoch(write, stored):
    [part] = read_events(write(stored([1_700_000_000_123_456_789 + n for n in (0, 2, 8)]))).parts
    first, second = np.diff(part.compute().time)
    assert second / first == pytest.approx(3, rel=0.02)


def test_numbers_and_dates_need_a_unit_to_be_one_log(write):
    paths = write(log_of(["2024-01-01"]), "a"), write(log_of([1_704_067_260_000]), "b")
    with refused(r"dates in .*a but numbers in .*b.*--time-unit"):
        read_events(paths)
    assert np.diff(times_in(paths, time_unit="ms")) == [pd.Timedelta(minutes=1)]


def test_epochs_in_different_units_are_refused(write):
    paths = write(log_of([1_704_067_200]), "a"), write(log_of([1_704_067_260_000]), "b")
    with refused("different units"):
        read_events(paths)


def test_a_window_of_dates_needs_the_unit_of_numbers(write):
    path = write(log_of([1_704_067_200, 1_704_153_600]))
    with refused(r"--start '2024-01-02' is a date.*--time-unit"):
        read_events(path, start="2024-01-02")
    assert times_in(path, start="2024-01-02", time_unit="s") == [1_704_153_600]
    with refused("--start 5 must be before --end 1"):
        read_events(path, start=5, end=1)


def test_two_logs_of_dates_share_their_instants(write):
    one, other = (
        read_events(write(log_of([day]), day)).clock for day in ("2024-01-01", "2025-06-01")
    )
    assert other.offset("2024-03-01") + one.shift_from(other) == one.offset("2024-03-01")
    with refused("same kind of time"):
        one.shift_from(Clock())


def test_a_western_code_page_is_guessed_aloud_even_far_into_a_file(write):
    path = write((HEADER + "a,b,1\n" * 9000 + "José,b,2\n").encode("cp1252"))
    with pytest.warns(DataWarning, match="Windows-1252"):
        assert events(path)[0] == ("José", "b", 2)


@pytest.mark.parametrize(("name", "encoding"), [("Иван", "cp1251"), ("山田太郎", "shift_jis")])
def test_other_code_pages_are_asked_for(write, name, encoding):
    path = write(f"{HEADER}a,b,1\n{name},b,2\n".encode(encoding))
    with refused(r"line 3: .*--encoding"):
        events(path, skip_bad_rows=True)
    assert events(path, encoding=encoding)[1] == (name, "b", 2)
