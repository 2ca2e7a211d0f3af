"""One timed run of each kind: the yardstick, a whole command, or a warm library call."""

import json
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from sklearn.metrics import adjusted_rand_score

import chipdask
from jobs.bench.workloads import BETA, M

_SORT = """
import sys, time, duckdb
began = time.perf_counter()
duckdb.connect(config={"temp_directory": sys.argv[2]}).execute(
    "create table s as select * from read_parquet(?) order by sender, receiver, time", [sys.argv[1]]
)
print(time.perf_counter() - began)
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    stages: dict[str, float] = field(default_factory=dict)
    facts: dict[str, float] = field(default_factory=dict)


def yardstick(log: Path) -> Run:
    """DuckDB's sort alone, without starting Python or importing it."""
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-c", _SORT, str(log / "part-*.parquet"), scratch]
        return Run(float(subprocess.check_output(command).split()[-1]))


def warm_call(log: Path) -> Run:
    chipdask.CHIP(10, method="paper").fit(log)
    began = time.perf_counter()
    chipdask.CHIP(10, method="paper").fit(log)
    return Run(time.perf_counter() - began)


def command(log: Path, options: str, cores: int = 0) -> Run:
    """`chipdask fit`, from the start of Python to the written report, on so many `cores` or all."""
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile("w+") as errors:
        record, out = Path(scratch, "record.json"), Path(scratch, "result")
        arguments = ["jobs.bench.probe", str(record), "fit", str(log), "--out", str(out)]
        began = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", *arguments, *options.split()],
            stdout=subprocess.DEVNULL,
            stderr=errors,
        )
        if cores:
            client = psutil.Process(process.pid)
            client.cpu_affinity(client.cpu_affinity()[:cores])
        memory = _watch(process)
        seconds = time.perf_counter() - began
        if process.returncode:
            errors.seek(0)
            raise SystemExit(f"chipdask fit {log} {options} failed:\n{errors.read()}")
        facts = json.loads(record.read_text())
        stages = facts.pop("stages")
        stages["start and end"] = seconds - sum(stages.values())
        facts["report MB"] = (out / "report.html").stat().st_size / 1e6
        return Run(seconds, stages, {**facts, **memory, **_accuracy(log, out)})


def _watch(process: subprocess.Popen[bytes]) -> dict[str, float]:
    """Peak resident GiB of the client and of each worker. A restarted one shows as one more."""
    client, peaks, family = psutil.Process(process.pid), dict[int, float](), []
    for turn in range(sys.maxsize):
        with suppress(psutil.Error):
            if turn % 10 == 0:  # Workers are forked by the launcher, a child of the client.
                family = [worker for child in client.children() for worker in child.children()]
            for member in (client, *family):
                peaks[member.pid] = max(peaks.get(member.pid, 0), _peak(member) / 2**30)
        with suppress(subprocess.TimeoutExpired):
            process.wait(0.05)
            break
    workers = {f"worker {i} GiB": peak for i, peak in enumerate(list(peaks.values())[1:], 1)}
    return {"client GiB": peaks[process.pid], **workers}


def _peak(process: psutil.Process) -> int:
    with suppress(OSError, IndexError):  # Linux keeps the true peak.
        status = Path(f"/proc/{process.pid}/status").read_text()
        return int(status.split("VmHWM:")[1].split()[0]) * 1024
    return process.memory_info().rss


def _accuracy(log: Path, out: Path) -> dict[str, float]:
    truth = pd.read_parquet(log / "_blocks.parquet").set_index("node")["block"]
    nodes, pairs = (pd.read_parquet(out / f"{name}.parquet") for name in ("nodes", "block_pairs"))
    across = (pairs["sender_block"] != pairs["receiver_block"]).to_numpy(int)
    return {
        "blocks": nodes["block"].nunique(),
        "ARI": adjusted_rand_score(truth[nodes["node"]], nodes["block"]),
        "worst m error": np.abs(pairs["m"] - M[across]).max(),
        "worst beta error": np.abs(pairs["beta"] / BETA[across] - 1).max(),
    }
