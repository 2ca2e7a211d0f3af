"""The paper's real logs. They are read here, so that the workers need none of the files."""

from pathlib import Path

import dask
import pandas as pd

import chipdask
from chipdask.errors import InputError
from jobs.paper.running import Run

SOURCE = "https://github.com/IdeasLabUT/CHIP-Network-Model"
FILES = {
    "reality": "reality/{}_reality.csv",
    "enron": "enron/{}_enron.csv",
    "facebook": "facebook-3582/{}_FB_event_mat.csv",
}
DURATION = 1000
"""The paper stretches every log to this length, and its rates and scores depend on that."""


def find_log(name: str, data: Path | None, facebook: Path | None) -> list[Path]:
    if name == "facebook" and facebook:
        return [facebook]
    files = [FILES[name].format(part) for part in ("train", "test")]
    if data is None or not all((data / file).is_file() for file in files):
        raise InputError(
            f"This needs {' and '.join(files)}, from {SOURCE}, in "
            f"{data or 'a folder'}; name the folder with --data or CHIPDASK_DATA."
        )
    return [data / file for file in files]


def label(run: Run, name: str) -> str:
    """The subset has a name of its own, because the paper's figures are not about it."""
    return "facebook-3582" if name == "facebook" and not run.facebook else name


def read_log(run: Run, name: str) -> pd.DataFrame:
    """The events, with times from 0 to `DURATION`."""
    sender, receiver = (2, 1) if label(run, name) == "facebook" else (1, 2)
    with dask.config.set(scheduler="synchronous"):
        files = find_log(name, run.data, run.facebook)
        events = chipdask.read_events(files, sender=sender, receiver=receiver, time=3).compute()
    time = events["time"] - events["time"].min()
    return events.assign(time=time / time.max() * DURATION)
