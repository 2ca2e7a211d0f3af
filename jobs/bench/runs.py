"""One timed run of each kind: a yardstick, a peer, a whole command, or a warm library call."""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from sklearn.metrics import adjusted_rand_score

import chipdask
from jobs.bench.workloads import BETA, M

ROOT = Path(__file__).resolve().parents[2]
QUERIES = {
    "sort": "select * from read_parquet(?) order by sender, receiver, time",
    "group-by": "select sender, receiver, count(*) from read_parquet(?) group by all",
}
_QUERY = """
import sys, time, duckdb
query, files, scratch = sys.argv[1:]
began = time.perf_counter()
duckdb.connect(config={"temp_directory": scratch}).execute(f"create table t as {query}", [files])
print(time.perf_counter() - began)
"""


@dataclass(frozen=True)
class Run:
    seconds: float
    stages: dict[str, float] = field(default_factory=dict)
    facts: dict[str, float] = field(default_factory=dict)


def query(log: Path, name: str) -> Run:
    """DuckDB's work alone, without starting Python or importing it."""
    with tempfile.TemporaryDirectory() as scratch:
        return Run(_seconds("-c", _QUERY, QUERIES[name], str(log / "part-*.parquet"), scratch))


def peer(log: Path, name: str) -> Run:
    """The group-by and another tool's search for groups, likewise."""
    with tempfile.TemporaryDirectory() as scratch:
        out = f"{scratch}/labels.npy"
        seconds = _seconds("-m", "jobs.bench.peers", name, str(log / "part-*.parquet"), out)
        groups = pd.Series(np.load(out))
    # The graph has a vertex for every id, and each without an event is a group of its own.
    return Run(seconds, facts=_agreement(log, groups[groups.duplicated(keep=False)]))


def warm_call(log: Path) -> Run:
    chipdask.CHIP(10, method="paper").fit(log)
    began = time.perf_counter()
    chipdask.CHIP(10, method="paper").fit(log)
    return Run(time.perf_counter() - began)


def fit(log: Path, options: str, cores: int = 0, checkout: Path = ROOT) -> Run:
    """`chipdask fit`, from the start of Python to the written report, on so many `cores` or all."""
    out = _result(log, options, checkout)
    shutil.rmtree(out, ignore_errors=True)
    run = _command(["fit", str(log), "--out", str(out), *options.split()], cores, checkout)
    nodes = pd.read_parquet(out / "nodes.parquet").set_index("node")
    facts = {"report MB": (out / "report.html").stat().st_size / 1e6}
    facts |= _agreement(log, nodes["block"])
    if log.name.startswith("lake"):
        facts |= _errors(pd.read_parquet(out / "block_pairs.parquet"))
    return Run(run.seconds, run.stages, run.facts | facts)


def use(log: Path, command: str, fitted: str) -> Run:
    """A whole command that takes a model, which is fitted first unless this run has already."""
    model, (name, *options) = _result(log, fitted, ROOT), command.split()
    if not model.exists():
        fit(log, fitted)
    with tempfile.TemporaryDirectory() as scratch:
        return _command([name, str(model), str(log), "--out", f"{scratch}/out.parquet", *options])


@cache
def _scratch() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory()


def _result(log: Path, options: str, checkout: Path) -> Path:
    return Path(_scratch().name, "_".join([log.name, *options.split(), str(checkout == ROOT)]))


def _seconds(*arguments: str) -> float:
    return float(subprocess.check_output([sys.executable, *arguments], cwd=ROOT).split()[-1])


def _command(arguments: list[str], cores: int = 0, checkout: Path = ROOT) -> Run:
    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryFile("w+") as errors:
        record = Path(scratch, "record.json")
        began = time.perf_counter()
        process = subprocess.Popen(
            [sys.executable, "-m", "jobs.bench.probe", str(record), *arguments],
            stdout=subprocess.DEVNULL,
            stderr=errors,
            cwd=checkout,
            # An installed package has its bytecode.
            env=os.environ | {"PYTHONPATH": str(checkout.resolve()), "PYTHONDONTWRITEBYTECODE": ""},
        )
        if cores:
            client = psutil.Process(process.pid)
            client.cpu_affinity(client.cpu_affinity()[:cores])
        memory = _watch(process)
        seconds = time.perf_counter() - began
        if process.returncode:
            errors.seek(0)
            raise SystemExit(f"chipdask {' '.join(arguments)} failed:\n{errors.read()}")
        facts = json.loads(record.read_text())
    stages = facts.pop("stages")
    return Run(seconds, {**stages, "start and end": seconds - sum(stages.values())}, facts | memory)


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


def _agreement(log: Path, groups: pd.Series) -> dict[str, float]:
    truth = pd.read_parquet(log / "_blocks.parquet").set_index("node")["block"]
    return {"blocks": groups.nunique(), "ARI": adjusted_rand_score(truth[groups.index], groups)}


def _errors(pairs: pd.DataFrame) -> dict[str, float]:
    """Of a lake's estimates, for the models that have these parameters."""
    if not {"m", "beta"} <= set(pairs):
        return {}
    across = (pairs["sender_block"] != pairs["receiver_block"]).to_numpy(int)
    return {
        "worst m error": np.abs(pairs["m"] - M[across]).max(),
        "worst beta error": np.abs(pairs["beta"] / BETA[across] - 1).max(),
    }
