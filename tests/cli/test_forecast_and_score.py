import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import chipdask
from chipdask.cli import main

FIRST_DAY = pd.Timestamp("2024-01-01")
FORECAST = ("forecast", "--horizon", "2d")
SCORE = ("score", "--since", "2024-02-08")
ODD_ID = "new\x1b[2J"


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """A model of 40 days, and those days with a newcomer's burst in their last hour."""
    folder = tmp_path_factory.mktemp("fitted")
    log = chipdask.simulate(n_nodes=30, n_blocks=2, duration=40, mu=(0.05, 0.005), m=0.5, beta=4)
    frame = log.to_pandas()
    frame = frame.assign(
        sender=frame.sender.map("n{}".format),
        receiver=frame.receiver.map("n{}".format),
        time=FIRST_DAY + pd.to_timedelta(frame.time, "D").dt.round("s"),
    )
    chipdask.CHIP(n_blocks=2).fit(frame).save(folder / "model")
    times = FIRST_DAY + pd.to_timedelta(np.linspace(39.96, 40, 90), "D").round("s")
    burst = pd.DataFrame({"sender": ODD_ID, "receiver": "n1", "time": times})
    pd.concat([frame, burst]).to_parquet(folder / "log.parquet", index=False)
    return folder / "model", folder / "log.parquet"


def run(command, fitted, *options):
    return CliRunner().invoke(main, [command[0], *map(str, (*fitted, *command[1:], *options))])


def test_forecast_writes_what_the_library_returns(fitted, tmp_path):
    out, volumes = tmp_path / "pairs.parquet", tmp_path / "volumes.csv"
    done = run(FORECAST, fitted, "--out", out, "--volumes", volumes, "--top", 7, "--json")
    model, events = chipdask.load(fitted[0]), chipdask.read_events(fitted[1])
    pd.testing.assert_frame_equal(pd.read_parquet(out), model.forecast(events, "2d", top=7))
    pd.testing.assert_frame_equal(pd.read_csv(volumes), model.forecast_volumes(events, "2d"))
    summary = json.loads(done.stdout)
    assert summary["at"] == "2024-02-10T00:00:00+00:00"
    assert summary["expected"] == pytest.approx(pd.read_csv(volumes).expected.sum())
    assert summary["low"] < summary["expected"] < summary["high"]
    assert (summary["n_new_nodes"], summary["pairs"][0]["sender"]) == (1, ODD_ID)


def test_score_writes_what_the_library_returns(fitted, tmp_path):
    out, nodes = tmp_path / "pairs.parquet", tmp_path / "nodes.parquet"
    summary = json.loads(run(SCORE, fitted, "--out", out, "--nodes", nodes, "--json").stdout)
    model, events = chipdask.load(fitted[0]), chipdask.read_events(fitted[1])
    for path, by in ((out, "pair"), (nodes, "node")):
        pd.testing.assert_frame_equal(
            pd.read_parquet(path), model.anomalies(events, SCORE[2], by=by)
        )
    assert (summary["n_unusual_pairs"], summary["n_unusual_nodes"]) == (1, 2)
    assert (summary["pairs"][0]["sender"], summary["pairs"][0]["observed"]) == (ODD_ID, 90)


@pytest.mark.parametrize("command", [FORECAST, SCORE])
def test_the_summary_shows_ids_as_text(command, fitted, tmp_path):
    done = run(command, fitted, "--out", tmp_path / "pairs.parquet")
    assert done.exit_code == 0
    assert r"'new\x1b[2J'" in done.stdout and "\x1b" not in done.stdout


@pytest.mark.parametrize("command", [FORECAST, SCORE])
def test_a_file_is_replaced_only_on_request_and_checked_before_the_work(command, fitted, tmp_path):
    out = tmp_path / "pairs.parquet"
    out.write_text("mine")
    refused = run(command, (fitted[0], tmp_path / "missing.csv"), "--out", out)
    assert refused.exit_code == 2 and "--overwrite" in refused.stderr
    assert out.read_text() == "mine"
    assert run(command, fitted, "--out", out, "--overwrite").exit_code == 0
    assert len(pd.read_parquet(out)) > 0


def test_neither_the_log_nor_the_model_is_ever_written_over(fitted):
    for path in (fitted[1], fitted[0] / "nodes.parquet"):
        before = path.read_bytes()
        refused = run(SCORE, fitted, "--out", path, "--overwrite")
        assert refused.exit_code == 2 and "belongs to the model or the log" in refused.stderr
        assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (("forecast", "--horizon", "soon"), "not a length of time"),
        ((*FORECAST, "--at", "2023-01-01"), "before the history begins"),
        ((*FORECAST, "--undirected"), "model is directed"),
        ((*FORECAST, "--volumes", "out.parquet"), "one file"),
        (("score", "--since", "2025-01-01"), "no time to score"),
    ],
)
def test_mistakes_exit_2_and_write_nothing(command, message, fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    refused = run(command, fitted, "--out", "out.parquet")
    assert refused.exit_code == 2 and message in refused.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("command", [FORECAST, SCORE])
def test_worker_processes_give_the_same_table(command, fitted, tmp_path):
    paths = tmp_path / "threads.parquet", tmp_path / "workers.parquet"
    assert run(command, fitted, "--out", paths[0]).exit_code == 0
    assert run(command, fitted, "--out", paths[1], "--workers", 2).exit_code == 0
    pd.testing.assert_frame_equal(*map(pd.read_parquet, paths))
