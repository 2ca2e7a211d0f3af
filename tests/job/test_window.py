import datetime as dt
from zoneinfo import ZoneInfo

import pytest

from chipdask.errors import DataWarning, InputError
from chipdask.job.window import Window, find_sources

WINDOW = Window.ending(dt.date(2024, 3, 2), 4, dt.UTC)


def lake(folder, *days):
    for day in days:
        (folder / f"2024-{day}").mkdir()
        (folder / f"2024-{day}/part.csv").touch()
    return f"{folder}/{{date}}"


def test_days_follow_the_time_zone_through_a_clock_change():
    day = dt.date(2024, 3, 31)
    window = Window.ending(day, 2, ZoneInfo("Europe/Oslo"))
    assert window.opening(day).isoformat() == "2024-03-30T23:00:00+00:00"
    assert window.closing(day).isoformat() == "2024-03-31T21:59:59.999999+00:00"


@pytest.mark.parametrize("ending", ["", "/", "/*.csv", "/part.csv"])
def test_only_the_windows_days_are_read(tmp_path, ending):
    pattern = lake(tmp_path, "02-27", "02-28", "02-29", "03-01", "03-02", "03-03") + ending
    days = ["02-28", "02-29", "03-01", "03-02"]
    expected = [f"{tmp_path}/2024-{day}{ending}" for day in days]
    assert find_sources([pattern], WINDOW, False, None) == (expected, WINDOW)


def test_a_month_is_read_once(tmp_path):
    lake(tmp_path, "02", "03")
    sources, _ = find_sources([f"{tmp_path}/{{date:%Y-%m}}"], WINDOW, False, None)
    assert sources == [f"{tmp_path}/2024-02", f"{tmp_path}/2024-03"]


def test_a_young_lake_shortens_the_window(tmp_path):
    with pytest.warns(DataWarning, match="2 of its 4 days"):
        _, window = find_sources([lake(tmp_path, "03-01", "03-02")], WINDOW, False, None)
    assert window.first == dt.date(2024, 3, 1)


def test_the_first_day_of_a_lake_cannot_be_scored(tmp_path):
    with pytest.raises(InputError, match="no past"):
        find_sources([lake(tmp_path, "03-02")], WINDOW, False, None)


def test_a_gap_must_be_allowed(tmp_path):
    pattern = lake(tmp_path, "02-28", "03-01", "03-02")
    with pytest.raises(InputError, match=r"no data for 2024-02-29.*window.allow_gaps"):
        find_sources([pattern], WINDOW, False, None)
    with pytest.warns(DataWarning, match="count as quiet"):
        sources, window = find_sources([pattern], WINDOW, True, None)
    assert (len(sources), window) == (3, WINDOW)


def test_a_last_day_still_being_written_is_late_even_where_gaps_are_allowed(tmp_path):
    pattern = lake(tmp_path, "02-29", "03-01")
    (tmp_path / "2024-03-02/_temporary").mkdir(parents=True)
    with pytest.raises(InputError, match=r"no data for 2024-03-02.*late"):
        find_sources([pattern], WINDOW, True, None)
