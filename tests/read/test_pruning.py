import numpy as np
import pandas as pd
import pytest

from chipdask import DataWarning, read_events
from chipdask.read.planning import pruning
from tests.read.logs import events, numbered, refused, rows

DAY = 86_400
JANUARY = 1_704_067_200
WINDOW = {"start": "2024-01-05", "end": "2024-01-07T23:59:59", "time_unit": "s"}
FORMATS = {
    "parquet": lambda frame: frame.to_parquet(),
    "csv": lambda frame: frame[["time", "sender", "receiver"]].to_csv(index=False, header=False),
}


def day_of(day, shift=0):
    time = JANUARY + (day - 1) * DAY + np.arange(24) * 3600 + shift
    return numbered(24, day).assign(time=time)


def in_window(frames):
    frame = pd.concat(frames)
    return rows(frame[frame["time"].between(JANUARY + 4 * DAY, JANUARY + 7 * DAY - 1)])


@pytest.fixture(params=FORMATS)
def put(request, write):
    def put(day, frame, folder="date=2024-01-{:02d}"):
        name = f"lake/{folder.format(day)}/part.{request.param}"
        write(frame if isinstance(frame, bytes) else FORMATS[request.param](frame), name)
        return frame

    return put


@pytest.fixture
def lake(tmp_path):
    return tmp_path / "lake"


@pytest.mark.parametrize(
    "folder", ["date=2024-01-{:02d}", "year=2024/month=1/day={}", "2024/01/{:02d}"]
)
def test_only_the_days_of_the_window_are_read(put, lake, folder):
    days = [put(day, day_of(day), folder) for day in range(1, 12)]
    log = read_events(lake, **WINDOW)
    assert log.description["n_files"] == 3
    assert rows(log.compute()) == in_window(days)


@pytest.mark.parametrize("thrifty", [False, True])
@pytest.mark.parametrize("hours", [-13, 5, -4 * 24, 3 * 24])
def test_folders_dated_by_another_clock_lose_nothing(put, lake, monkeypatch, hours, thrifty):
    if thrifty:
        monkeypatch.setattr(pruning, "_ROWS_TO_CHECK", 0)
        monkeypatch.setattr(pruning, "_EARLIER_FILES_TO_CHECK", 0)
    days = [put(day, day_of(day, hours * 3600)) for day in range(1, 13)]
    assert events(lake, **WINDOW) == in_window(days)


def test_one_late_event_deep_in_a_later_day_is_found(put, lake):
    days = [put(day, day_of(day)) for day in range(4, 9)]
    days.append(put(20, pd.concat([day_of(20)] * 200 + [day_of(6)[:1]])))
    assert events(lake, **WINDOW) == in_window(days)


def test_the_fingerprint_follows_the_window_alone(put, lake):
    def fingerprint(**options):
        return read_events(lake, **WINDOW, **options).fingerprint()

    for day in range(3, 8):
        put(day, day_of(day, 5 * 3600))
    before = fingerprint()
    for day in (1, 8, 9):
        put(day, day_of(day, 5 * 3600))
    assert fingerprint() == before
    assert fingerprint(drop_duplicates=True) != before
    put(6, day_of(6, 5 * 3600)[1:])
    assert fingerprint() != before
    assert read_events(numbered()).fingerprint() is None


def test_a_broken_file_matters_only_near_the_window(put, lake):
    days = [put(day, day_of(day)) for day in range(4, 9)]
    put(20, b"PAR1\0")
    with pytest.warns(DataWarning, match=r"2024-01-20.*cannot be read"):
        assert events(lake, **WINDOW) == in_window(days)
    put(6, b"PAR1\0")
    with refused(r"2024-01-06.*corrupt"):
        read_events(lake, **WINDOW)


def test_a_long_history_is_left_unopened(put, lake, monkeypatch):
    monkeypatch.setattr(pruning, "_EARLIER_FILES_TO_CHECK", 1)
    days = [put(day, day_of(day)) for day in range(2, 9)]
    put(1, b"PAR1\0")
    log = read_events(lake, **WINDOW)
    assert "2 of them were taken on trust" in log.description["notes"][-1]
    assert rows(log.compute()) == in_window(days)


def test_a_window_that_misses_every_file(put, lake):
    put(1, day_of(1)), put(2, day_of(2))
    with refused("no events within --start 2024-01-05 and --end"):
        read_events(lake, **WINDOW)


@pytest.mark.parametrize("statistics", [True, False])
def test_row_groups_are_pruned_by_their_statistics(write, statistics):
    frame = numbered().assign(time=np.arange(80.0))
    log = read_events(
        write(frame.to_parquet(row_group_size=10, write_statistics=statistics)), start=19, end=30
    )
    assert log.estimated_rows == (30 if statistics else 80)
    assert rows(log.compute()) == rows(frame[19:31])
