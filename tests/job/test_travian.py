"""Three nights over a public log, with the lake and the results on a loopback S3 server."""

import io
import json
import os
import subprocess
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from chipdask.store import open_result
from tests.cluster.processes import CHIPDASK
from tests.s3_server import s3  # noqa: F401

pytestmark = [pytest.mark.slow, pytest.mark.long]

JOB = Path(__file__).parents[2] / "jobs/travian.toml"
DATES = ("2009-12-14", "2009-12-15", "2009-12-16")


def test_three_nights_on_s3_keep_their_block_numbers(data, s3):  # noqa: F811
    days = {}
    with zipfile.ZipFile(data / "logs/travian-messages.zip") as archive:
        for name in archive.namelist():
            s3.fs.pipe_file(f"{s3.url}/lake/{name}", archive.read(name))
            rows = pd.read_csv(archive.open(name), header=None)
            days[name[-14:-4]] = rows[rows[1] != rows[2]]
    environment = {**os.environ, "LAKE": f"{s3.url}/lake", "RESULTS": f"{s3.url}/results"}

    def run(date, *flags):
        command = [*CHIPDASK, "run", JOB, "--date", date, "--json", *flags]
        done = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert done.returncode == 0, done.stderr
        assert all(json.loads(line)["date"] == date for line in done.stderr.splitlines())
        assert "dummy-" not in done.stderr + done.stdout
        return json.loads(done.stdout)

    before, nights = None, []
    for date, flags in zip(DATES, [(), ("--workers", "2"), ()], strict=True):
        summary = run(date, *flags)
        window = [rows for day, rows in days.items() if summary["first_date"] <= day <= date]
        assert (len(window), summary["n_events"]) == (14, sum(map(len, window)))
        manifest, files = open_result(f"{s3.url}/results/{date}")
        assert not any(b"dummy-" in x for x in [json.dumps(manifest).encode(), *files.values()])
        assert b"<html" in files["report.html"]
        nodes, moved, anomalies, forecast = (
            pd.read_parquet(io.BytesIO(files[f"{name}.parquet"]))
            for name in ("nodes", "moved", "anomalies", "forecast")
        )
        observed = days[date].groupby([1, 2]).size()
        listed = anomalies.set_index(["sender", "receiver"])["observed"]
        assert (
            listed.tolist() == observed.reindex(listed.index, fill_value=0).tolist()
            and len(forecast) == 1000
        )

        blocks = nodes.set_index("node")["block"]
        if before is not None:
            assert summary["scored_by"] == "previous run"
            old, new = before.align(blocks, join="inner")
            assert set(moved["node"]) == set(old.index[old != new])
            overlap = pd.crosstab(old, new).to_numpy()
            print(f"{date}: {np.mean(old == new):.1%} of {len(old)} nodes kept their number")
            print(overlap)
            nights.append((overlap, np.mean(old == new)))
        before = blocks

    def listing():
        return s3.fs.find(f"{s3.url}/results", detail=True)

    stored = listing()
    assert run(DATES[1])["status"] == "unchanged"
    assert listing() == stored and not any("_checkpoints" in name for name in stored)

    for overlap, kept in nights:
        assert overlap.argmax(axis=1).tolist() == list(range(10))
        assert kept > 0.8
