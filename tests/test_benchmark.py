import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from jobs.bench import pieces
from jobs.bench.cases import select
from jobs.bench.workloads import workload

pytestmark = [pytest.mark.slow, pytest.mark.long]
ROOT = Path(__file__).parent.parent


def python(*arguments):
    return subprocess.check_output(
        [sys.executable, "-m", *map(str, arguments)], cwd=ROOT, text=True
    )


def test_a_trial_run_prints_every_table(tmp_path):
    cases = [
        "medium, sort",
        "medium, group-by",
        "medium",
        "medium, text ids",
        "medium, CSV",
        "likelihood",
    ]
    cases += ["medium, one sender", "medium, one pair", "small, paper, warm"]
    printed = python("jobs.bench", "--shrink", 50, "--repeats", 1, "--data", tmp_path, *cases)
    for words in ("medium, CSV / medium", "shuffle", "client GiB", "tasks", "ARI", "times as fast"):
        assert words in printed


def test_towns_run_beside_their_peers_and_a_fit_beside_another_checkout(tmp_path):
    cases = ["town-small,", "small", "--baseline", ROOT]
    options = ["--shrink", 50, "--repeats", 1, "--compiled", "--data", tmp_path]
    printed = python("jobs.bench", *options, *cases)
    for words in ("town-small / town-small, Leiden", "Louvain", "small / small, baseline"):
        assert words in printed


def test_the_huge_lake_runs_only_when_named():
    assert "huge" not in select([], None)
    assert list(select(["huge"], None)) == ["huge"]


def test_a_lake_in_pieces_is_one_lake_in_time_order(tmp_path, monkeypatch):
    monkeypatch.setattr(pieces, "FILE_ROWS", 7000)
    pieces.write_in_pieces(tmp_path, 2000, 50_000)
    files = [pd.read_parquet(file) for file in sorted(tmp_path.glob("part-*"))]
    events, block = pd.concat(files), pd.read_parquet(tmp_path / "_blocks.parquet")["block"]
    assert {len(file) for file in files[:-1]} == {7000}
    assert len(events) == pytest.approx(50_000, rel=0.05)
    assert events["time"].is_monotonic_increasing
    pairs = block.to_numpy()[events[["sender", "receiver"]].drop_duplicates().to_numpy()]
    assert (pairs[:, 0] == pairs[:, 1]).mean() == pytest.approx(0.7, abs=0.02)


def fit_on_two_workers(inputs, out):
    options = ["--workers", 2, "--blocks", 10, "--json", "--out", out]
    return json.loads(python("chipdask", "fit", *inputs, *options))


def test_two_workers_fit_the_facebook_log(data, tmp_path):
    facts = fit_on_two_workers([data / "facebook-3582"], tmp_path)
    assert (facts["n_events"], facts["n_nodes"], facts["n_blocks"]) == (137_170, 3582, 10)


def test_two_workers_fit_lake_medium(tmp_path):
    n_events = workload("lake-medium").to_parquet(tmp_path / "lake")
    facts = fit_on_two_workers([tmp_path / "lake"], tmp_path / "result")
    assert (facts["n_events"], facts["block_sizes"]) == (n_events, [10_000] * 10)
