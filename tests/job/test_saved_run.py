"""A day that was finished in result format 1, in the folder `THEN`."""

import os
import shutil
from pathlib import Path

import pytest

from chipdask.job import digests
from tests.job.lakes import run, snapshot

THEN, WRITTEN = "/tmp/nightly", 1.7e9


@pytest.fixture
def job(tmp_path, monkeypatch):
    folder = shutil.copytree(Path(__file__).parent / "saved" / "format-1", tmp_path / "nightly")
    for path in (folder / "lake").iterdir():
        os.utime(path, (WRITTEN, WRITTEN))
    monkeypatch.chdir(folder)
    monkeypatch.setattr(digests, "redact", lambda path: path.replace(str(folder), THEN))
    return folder / "job.toml"


def test_it_is_unchanged_and_scores_the_next_day(job):
    before = snapshot(job.parent / "out")
    assert run(job, 2)[-1]["status"] == "unchanged"
    assert snapshot(job.parent / "out") == before
    summary = run(job, 3)[-1]
    assert (summary["scored_by"], summary["previous"]["date"]) == ("previous run", "2024-02-02")
    assert run(job, 3)[-1]["status"] == "unchanged"


def test_changed_input_is_still_noticed(job):
    os.utime(job.parent / "lake/2024-02-01.csv", (WRITTEN + 1, WRITTEN + 1))
    assert "input files that have changed" in run(job, 2, status=2)[-1]["message"]


@pytest.mark.parametrize(
    "added", ['[score]\ndirection = "down"', '[model]\nselection = "eigengap"\n[score]']
)
def test_other_settings_are_still_noticed(job, added):
    job.write_text(job.read_text().replace("[score]", added))
    assert "other settings" in run(job, 2, status=2)[-1]["message"]
