"""A small log with planted groups, laid out as a dated lake, and jobs that read it."""

import json

import numpy as np
import pandas as pd
from click.testing import CliRunner

from chipdask.cli import main

DAY = 86_400
FIRST = pd.Timestamp("2024-02-01", tz="UTC")


def planted_log(days=6, sizes=(24, 21, 20), conversations=700, seed=0):
    """Each day's conversations start inside a group nine times in ten, and go on for a while."""
    random = np.random.default_rng(seed)
    groups = np.repeat(np.arange(len(sizes)), sizes)
    starts, count = np.cumsum((0, *sizes)), days * conversations
    sender = random.integers(len(groups), size=count)
    mate = starts[groups[sender]] + random.integers(np.array(sizes)[groups[sender]])
    receiver = np.where(random.random(count) < 0.9, mate, random.integers(len(groups), size=count))
    turns = random.geometric(0.5, count)
    sender, receiver = np.repeat(sender, turns), np.repeat(receiver, turns)
    seconds = np.repeat(random.uniform(0, days * DAY, count), turns)
    seconds += random.exponential(600, len(seconds))
    times = FIRST + pd.to_timedelta((seconds * 1000).astype("int64"), unit="ms")
    log = pd.DataFrame({"sender": sender, "receiver": receiver, "time": times})
    return log[(sender != receiver) & (seconds < days * DAY)].sort_values("time")


def write_lake(folder, log):
    for day, events in log.groupby(log["time"].dt.date):
        (folder / f"date={day}").mkdir(parents=True, exist_ok=True)
        events.to_parquet(folder / f"date={day}" / "part-0.parquet", index=False)
    return folder


def write_job(folder, **sections):
    """A job over `folder`/lake that writes to `folder`/out, with these keys added."""
    document = {
        "input": {"path": f"{folder}/lake/date={{date}}/"},
        "window": {"days": 3},
        "model": {"blocks": 3},
        "output": {"path": f"{folder}/out"},
    }
    lines = []
    for section in {**document, **sections}:
        table = {**document.get(section, {}), **sections.get(section, {})}
        lines += [f"[{section}]", *(f"{key} = {_toml(value)}" for key, value in table.items())]
    path = folder / "job.toml"
    path.write_text("\n".join(lines))
    return path


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    return json.dumps(value)


def snapshot(folder):
    """Every file under a folder, with its content and the time it was written."""
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in files}


def run(job, date, *flags, status=0):
    """The run's log, whose last line sums it up."""
    done = CliRunner().invoke(main, ["run", str(job), "--date", f"2024-02-0{date}", *flags])
    assert done.exit_code == status, done.output
    return [json.loads(line) for line in done.stderr.splitlines()]


def table(folder, date, name):
    return pd.read_parquet(folder / f"out/2024-02-0{date}/{name}.parquet")
