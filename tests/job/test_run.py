"""`chipdask run` in this process, on threads."""

import json
import shutil

import pandas as pd
import pytest
from click.testing import CliRunner

import chipdask
from chipdask.cli import main
from chipdask.job import day
from chipdask.store import reserve
from tests.job.lakes import FIRST, planted_log, run, snapshot, table, write_job, write_lake

TABLES = ("nodes", "block_pairs", "anomalies", "node_anomalies", "forecast", "volumes", "moved")


@pytest.fixture(autouse=True)
def quick_report(monkeypatch):
    """Drawing is most of a small run's time, and the tests on real processes do draw."""
    monkeypatch.setattr(day, "render", lambda *_: "<html></html>")


@pytest.fixture
def folder(tmp_path):
    write_lake(tmp_path / "lake", planted_log())
    return tmp_path


def test_a_run_fits_its_window_and_writes_a_loadable_folder(folder):
    log = run(write_job(folder, score={"top": 7}, forecast={"top": 9}), 4)
    events = planted_log()
    assert log[-1]["n_events"] == events["time"].dt.day.between(2, 4).sum()
    assert (log[-1]["status"], log[-1]["first_date"]) == ("published", "2024-02-02")
    assert all({"time", "level", "message", "run", "job", "date"} <= set(line) for line in log)
    assert [line.get("stage") for line in log if "seconds" in line].count("shuffle") == 1
    rows = {name: len(table(folder, 4, name)) for name in TABLES}
    assert list(rows.values()) == [65, 9, 7, 7, 9, 9, 0]
    assert chipdask.load(folder / "out/2024-02-04").n_blocks_ == 3


@pytest.mark.slow
def test_the_last_day_is_scored_by_a_model_that_has_not_seen_it(folder):
    log = planted_log()
    flood = FIRST + pd.Timedelta(days=3) + pd.to_timedelta(range(0, 86_400, 400), unit="s")
    flood = pd.DataFrame({"sender": 0, "receiver": 64, "time": flood})
    write_lake(folder / "lake", pd.concat([log, flood]))
    job = write_job(folder)
    assert run(job, 4)[-1]["scored_by"] == "earlier days"
    first = table(folder, 4, "anomalies").iloc[0]
    assert (first["sender"], first["receiver"]) == (0, 64)
    assert first["observed"] >= len(flood) and first["expected"] < 1

    run(job, 3)
    assert run(job, 4, "--overwrite")[-1]["scored_by"] == "previous run"
    events = chipdask.read_events(
        [folder / f"lake/date=2024-02-0{date}" for date in (2, 3, 4)],
        start="2024-02-02",
        end="2024-02-04T23:59:59.999999",
    )
    by_hand = chipdask.load(folder / "out/2024-02-03").anomalies(
        events, "2024-02-04", until="2024-02-05", direction="both"
    )
    pd.testing.assert_frame_equal(table(folder, 4, "anomalies"), by_hand)
    other = write_job(folder, model={"seed": 1})
    assert run(other, 4, "--overwrite")[-1]["scored_by"] == "earlier days"


@pytest.mark.slow
def test_a_block_keeps_its_number_when_it_outgrows_another(tmp_path):
    early, late = planted_log(sizes=(24, 21, 20)), planted_log(sizes=(18, 27, 20))
    write_lake(tmp_path / "lake", early[early["time"].dt.day <= 3])
    write_lake(tmp_path / "lake", late[late["time"].dt.day > 3])
    job = write_job(tmp_path)
    run(job, 3)
    previous = run(job, 6)[-1]["previous"]
    assert (previous["date"], previous["n_moved"], previous["n_kept"]) == ("2024-02-03", 6, 59)
    assert table(tmp_path, 6, "nodes")["block"].tolist() == [0] * 18 + [1] * 27 + [2] * 20
    moved = table(tmp_path, 6, "moved")
    assert moved.to_numpy().tolist() == [[node, 0, 1, False] for node in range(18, 24)]
    assert table(tmp_path, 6, "block_pairs")["n_pairs"][0] == 18 * 17


def test_a_finished_run_is_repeated_or_replaced_only_when_asked(folder):
    job = write_job(folder, output={"checkpoint": str(folder / "saved")})
    run(job, 3)
    assert snapshot(folder / "saved") == {}
    (folder / "out/2024-02-03/notes.txt").write_text("mine")
    before = snapshot(folder / "out")
    write_lake(folder / "lake", planted_log(seed=1).query("time.dt.day >= 4"))
    assert run(job, 3)[-1]["status"] == "unchanged"

    late = folder / "lake/date=2024-02-02/part-1.parquet"
    shutil.copy(late.with_name("part-0.parquet"), late)
    assert "input files that have changed" in run(job, 3, status=2)[-1]["message"]
    late.unlink()
    job = write_job(folder, score={"top": 2})
    assert "other settings. Use --overwrite" in run(job, 3, status=2)[-1]["message"]
    assert snapshot(folder / "out") == before

    run(job, 3, "--overwrite")
    assert len(table(folder, 3, "anomalies")) == 2
    assert (folder / "out/2024-02-03/notes.txt").read_text() == "mine"


@pytest.mark.slow
def test_a_damaged_run_is_neither_finished_nor_built_on(folder):
    job = write_job(folder)
    run(job, 3)
    (folder / "out/2024-02-03/nodes.parquet").write_bytes(b"spoilt")
    assert "nodes.parquet is damaged" in run(job, 3, status=2)[-1]["message"]
    log = run(job, 4)
    assert any("Passing over the run of 2024-02-03" in line["message"] for line in log)
    assert log[-1]["previous"] is None


@pytest.mark.parametrize("change", ["nothing", "input", "settings"])
@pytest.mark.slow
def test_a_checkpoint_serves_only_the_same_input_and_settings(folder, monkeypatch, change):
    output = {"checkpoint": str(folder / "saved")}
    with monkeypatch.context() as patch:
        patch.setattr(day, "render", lambda *_: 1 / 0)
        last = run(write_job(folder, output=output), 3, status=1)[-1]
    assert "ZeroDivisionError" in last["traceback"]
    if change == "input":
        write_lake(folder / "lake", planted_log(seed=1))
    log = run(write_job(folder, output=output, model={"seed": int(change == "settings")}), 3)
    resumed = {line["stage"] for line in log if line.get("resumed")}
    assert resumed >= {"shuffle", "score", "forecast"} if change == "nothing" else not resumed
    assert snapshot(folder / "saved") == {}


@pytest.mark.slow
def test_one_file_is_cut_to_the_days_of_the_time_zone(tmp_path):
    events = planted_log()
    events.to_parquet(tmp_path / "log.parquet")
    window = {"days": 30, "timezone": "Asia/Tokyo"}
    job = write_job(tmp_path, input={"path": str(tmp_path / "log.parquet")}, window=window)
    log = run(job, 4)
    assert log[-1]["n_events"] == (events["time"] < "2024-02-04T15:00Z").sum()
    assert log[-1]["first_date"] == "2024-02-01"
    assert any("4 of its 30 days" in line["message"] for line in log)
    assert "no event on 2024-02-09" in run(job, 9, status=2)[-1]["message"]


@pytest.mark.slow
def test_partitions_of_another_time_zone_are_noticed(folder):
    log = run(write_job(folder, window={"timezone": "Asia/Tokyo"}), 3)
    assert any("window.timezone (Asia/Tokyo)" in line["message"] for line in log)


@pytest.mark.parametrize(
    ("sections", "date", "message"),
    [
        ({"model": {"blokcs": 3}}, 3, "Did you mean model.blocks?"),
        ({}, 9, "no data for 2024-02-09"),
        ({"input": {"sender": "caller"}}, 3, "caller"),
        ({"output": {"path": "job.toml/out"}}, 3, "job.toml/out"),
        ({"output": {"checkpoint": "job.toml/saved"}}, 3, "job.toml/saved"),
    ],
)
def test_what_is_wrong_is_found_before_any_work(folder, monkeypatch, sections, date, message):
    monkeypatch.chdir(folder)
    log = run(write_job(folder, **sections), date, status=2)
    assert message in log[-1]["message"]
    assert (log[-1]["status"], log[-1]["level"]) == ("failed", "error")
    assert "shuffle" not in {line.get("stage") for line in log}
    assert not (folder / "out").exists()


def test_a_second_run_of_a_date_in_progress_is_refused(folder):
    with reserve(folder / "out/2024-02-03"):
        assert "Another run" in run(write_job(folder), 3, status=2)[-1]["message"]


def test_check_stops_before_the_work_and_leaves_nothing(folder):
    job = write_job(folder, output={"checkpoint": str(folder / "saved")})
    arguments = ["run", str(job), "--date", "2024-02-03", "--check", "--json"]
    done = CliRunner().invoke(main, [*arguments, "--log-format", "text"])
    assert json.loads(done.stdout)["status"] == "checked"
    assert {path.name for path in folder.iterdir()} == {"lake", "job.toml"}
