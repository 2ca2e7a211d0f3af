import json
import subprocess
import sys
from pathlib import Path

import pytest

from jobs.bench.workloads import workload

pytestmark = pytest.mark.slow
ROOT = Path(__file__).parent.parent


def python(*arguments):
    return subprocess.check_output(
        [sys.executable, "-m", *map(str, arguments)], cwd=ROOT, text=True
    )


def test_a_trial_run_prints_every_table(tmp_path):
    cases = ["medium, yardstick", "medium", "medium, text ids", "medium, CSV", "likelihood"]
    cases += ["medium, one sender", "medium, one pair", "small, paper, warm"]
    printed = python("jobs.bench", "--shrink", 50, "--repeats", 1, "--data", tmp_path, *cases)
    for words in ("medium, CSV / medium", "shuffle", "client GiB", "tasks", "ARI", "times as fast"):
        assert words in printed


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
