"""What a run says of its day, and the keys that steer that."""

import pandas as pd
import pytest

import chipdask
from tests.job.lakes import FIRST, planted_log, run, table, write_job, write_lake

GROUPS = pd.Series(["north"] * 24 + ["east"] * 21 + ["west"] * 20)


def page(folder, date):
    return (folder / f"out/2024-02-0{date}/report.html").read_text()


@pytest.mark.slow
def test_an_adaptive_run_counts_an_incident_and_opens_with_it(tmp_path):
    log = planted_log(days=9)
    times = FIRST + pd.Timedelta(days=8) + pd.to_timedelta(range(0, 3600, 12), unit="s")
    flood = pd.DataFrame({"sender": 0, "receiver": 64, "time": times})
    silenced = (log[["sender", "receiver"]] == 30).any(axis=1) & (log["time"].dt.day == 9)
    write_lake(tmp_path / "lake", pd.concat([log[~silenced], flood]))
    keys = {"model": {"name": "adaptive"}, "forecast": {"per_sender": 2}}
    job = write_job(tmp_path, window={"days": 8}, **keys)
    run(job, 8)
    summary = run(job, 9)[-1]
    names = {"pairs": "", "nodes": "node_", "block_pairs": "block_pair_"}
    found = {name: table(tmp_path, 9, f"{stem}anomalies") for name, stem in names.items()}
    counts = {name: (rows["q_value"] < 0.05).sum() for name, rows in found.items()}
    assert counts.items() <= summary["findings"].items()
    assert summary["n_findings"] == sum(summary["findings"].values()) > 0
    assert found["nodes"].query("direction == 'down'")["node"].iloc[0] == 30
    assert table(tmp_path, 9, "forecast")["sender"].value_counts().tolist() == [2] * 65
    html = page(tmp_path, 9)
    order = ["Friday 9 February 2024", "0 \u2192 64 was far", "The next day", "changed group"]
    places = [html.index(text) for text in (*order, "What the log shows")]
    assert places == sorted(places)


@pytest.mark.parametrize("layout", ["empty partition", "no partition", "one file"])
def test_a_day_with_no_events_is_a_finding(tmp_path, layout):
    log = planted_log(days=8)
    log, keys = log[log["time"].dt.day != 7], {"window": {"days": 7}}
    write_lake(tmp_path / "lake", log)
    if layout == "empty partition":
        (tmp_path / "lake/date=2024-02-07").mkdir()
        log[:0].to_parquet(tmp_path / "lake/date=2024-02-07/part-0.parquet", index=False)
    elif layout == "no partition":
        keys["window"]["allow_gaps"] = True
    else:
        log[log["time"].dt.day != 6].to_parquet(tmp_path / "log.parquet")
        keys["input"] = {"path": str(tmp_path / "log.parquet")}
    lines = run(write_job(tmp_path, **keys), 7)
    assert any("scored as a silent one" in line["message"] for line in lines)
    if layout != "one file":  # There it is the second silent day of seven.
        assert lines[-1]["findings"]["log"] == 1
        assert "The log has no events at all" in page(tmp_path, 7)


def test_known_groups_keep_their_numbers_and_a_transfer_is_listed(tmp_path):
    write_lake(tmp_path / "lake", planted_log())
    path = tmp_path / "teams.csv"
    job = write_job(tmp_path, model={"known_blocks": str(path)})
    GROUPS.to_csv(path, header=False)
    run(job, 3)
    GROUPS.mask(GROUPS.index == 5, "west").to_csv(path, header=False)
    assert "other settings" in run(job, 3, status=2)[-1]["message"]
    run(job, 4)
    assert table(tmp_path, 4, "nodes")["group"].tolist()[4:7] == ["north", "west", "north"]
    assert table(tmp_path, 4, "moved").to_numpy().tolist() == [[5, 1, 2, False]]
    assert "<td>5</td><td>north</td><td>west</td>" in page(tmp_path, 4)


def test_a_two_sided_log_runs_night_after_night(tmp_path):
    write_lake(tmp_path / "lake", planted_log())
    job = write_job(tmp_path, input={"two_sided": True}, model={"blocks": 6})
    run(job, 3)
    summary = run(job, 4)[-1]
    assert (summary["scored_by"], summary["previous"]["n_kept"]) == ("previous run", 130)
    assert list(table(tmp_path, 4, "moved"))[:2] == ["side", "node"]
    assert "Senders fall into 3 groups, and receivers into 3" in page(tmp_path, 4)


@pytest.mark.parametrize(
    ("reading", "zone"), [({}, "Asia/Tokyo"), ({"timezone": "Europe/Oslo"}, "Europe/Oslo")]
)
def test_the_windows_zone_is_the_logs_unless_the_input_names_one(tmp_path, reading, zone):
    write_lake(tmp_path / "lake", planted_log())
    keys = {"score": {"direction": "up", "adapt": False}, "forecast": {"adapt": False}}
    run(write_job(tmp_path, input=reading, window={"timezone": "Asia/Tokyo"}, **keys), 4)
    assert chipdask.load(tmp_path / "out/2024-02-04")._result.log.clock.timezone == zone
    assert set(table(tmp_path, 4, "node_anomalies")["direction"]) == {"up"}
