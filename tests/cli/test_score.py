import json

import pandas as pd
import pytest
from click.testing import CliRunner

import chipdask
from chipdask.cli import main
from tests.anomalies.nights import SINCE, busiest, clean, flooded

WINDOW = ("--since", "2024-01-25", "--until", "2024-01-26")


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    """A model, and a log in whose last day a newcomer floods and the busiest node is silent."""
    folder, frame = tmp_path_factory.mktemp("fitted"), flooded(clean(), pair=(900, 4))
    frame = frame[
        (frame.time < SINCE) | ((frame.sender != busiest()) & (frame.receiver != busiest()))
    ]
    frame = frame.assign(time=pd.to_datetime(frame.time, unit="s")).drop_duplicates()
    chipdask.Poisson(n_blocks=2).fit(frame[frame.time < "2024-01-25"]).save(folder / "model")
    frame.to_parquet(folder / "log.parquet", index=False)
    return folder / "model", folder / "log.parquet"


@pytest.fixture
def score(fitted, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    start = ["score", *map(str, fitted), "--out", "pair.parquet"]
    return lambda *options: CliRunner().invoke(main, [*start, *options])


def test_all_tables_and_the_page_are_written(score, fitted, tmp_path):
    files = ("--nodes", "node.parquet", "--block-pairs", "block_pair.parquet", "--report", "a.html")
    summary = json.loads(score(*WINDOW, "--direction", "both", *files, "--json").stdout)
    model = chipdask.load(fitted[0])
    for by in ("pair", "node", "block_pair"):
        table = model.anomalies(fitted[1], WINDOW[1], until=WINDOW[3], by=by, direction="both")
        pd.testing.assert_frame_equal(pd.read_parquet(f"{by}.parquet"), table)
        assert summary[f"n_unusual_{by}s"] == (table.q_value < 0.05).sum()
    nodes = {row["node"]: row for row in summary["nodes"]}
    assert nodes[900]["busiest_hour"] == "2024-01-25T09:00:00+00:00"
    assert nodes[900]["last_before"] is nodes[busiest()]["busiest_hour"] is None
    assert nodes[busiest()]["direction"] == "down" and summary["report"] == "a.html"
    assert "900" in (tmp_path / "a.html").read_text()


def test_a_day_after_the_last_event_is_a_finding(score):
    done = score("--since", "2024-01-26", "--until", "2024-01-27", "--nodes", "nodes.csv")
    assert done.exit_code == 0 and "The whole log is unusually quiet" in done.stdout
    assert pd.read_csv("nodes.csv").empty


def test_no_adapt_says_that_the_model_judged(score):
    assert "by the model's rates" in score(*WINDOW, "--no-adapt").stdout
    assert "by the model's rates" not in score(*WINDOW, "--overwrite").stdout


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (("--since", "2024-01-25", "--until", "2024-01-24"), "--until is 2024-01-24"),
        ((*WINDOW, "--nodes", "a.csv", "--block-pairs", "a.csv"), "one file"),
        ((*WINDOW, "--report", "pair.parquet"), "one file"),
    ],
)
def test_mistakes_exit_2_and_write_nothing(score, options, message, tmp_path):
    refused = score(*options)
    assert refused.exit_code == 2 and message in refused.stderr
    assert not list(tmp_path.iterdir())
