"""The public logs that the studies of prediction share, each split into training and test parts."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import click
import numpy as np
import pandas as pd

from chipdask import EventLog, read_events
from chipdask.intensity.rhythm import with_assumed_unit
from chipdask.model.fitting import fit_shards
from chipdask.model.result import Result
from chipdask.model.settings import Settings
from chipdask.read import Clock
from chipdask.shard import ShardedLog, events_until, shard_log, time_of_event

# The files, test events, start times and windows of Soliman et al. (2022).
BENCHMARKS = {
    "Reality": ("reality/t*_reality.csv", 661, "reality/RealityMining_t0.csv", 60.0),
    "Enron": ("enron/t*_enron.csv", 1000, "enron/Enron_t0.csv", 125.0),
    "MID": ("mid/MID.csv", 1024, "mid/MID_t0.csv", 7.15),
}
TIMED = {
    "CollegeMsg": "logs/CollegeMsg.txt.gz",
    "Manufacturing e-mail": "logs/communication.csv",
    "Bitcoin OTC": "logs/soc-sign-bitcoinotc.csv.gz",
    "MathOverflow": "logs/sx-mathoverflow.txt.gz",
    "Travian": "logs/travian-messages.zip",
}
"""Those whose times are dates, or seconds since 1970."""
OTHERS = {
    "Facebook forum": "logs/fb_forum_train.csv",
    "Facebook wall": "facebook-3582/t*_FB_event_mat.csv",
}
FILES = {name: facts[0] for name, facts in BENCHMARKS.items()} | TIMED | OTHERS

data_option = click.option(
    "--data",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    envvar="CHIPDASK_DATA",
    show_envvar=True,
    help="The folder of public logs. Without it only simulated logs are studied.",
)


@dataclass(frozen=True)
class PublicLog:
    data: Path
    name: str

    @cached_property
    def events(self) -> EventLog:
        return read_events(sorted(map(str, self.data.glob(FILES[self.name]))))

    @cached_property
    def log(self) -> ShardedLog:
        return shard_log(self.events)

    @property
    def clock(self) -> Clock:
        return with_assumed_unit(self.log.clock, self.log.start, self.log.end)

    @cached_property
    def frame(self) -> pd.DataFrame:
        """In time order, with node codes and offsets."""
        table = self.events.compute()
        time = table["time"]
        if self.log.clock.dated:
            time = (time - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
        codes = {end: self.log.ids.get_indexer(table[end]) for end in ("sender", "receiver")}
        table = pd.DataFrame({**codes, "time": time.to_numpy(np.float64) - self.log.clock.origin})
        return table.sort_values("time", kind="stable", ignore_index=True)

    @property
    def n_test(self) -> int:
        return BENCHMARKS[self.name][1] if self.name in BENCHMARKS else round(self.log.n_events / 5)

    @cached_property
    def split(self) -> float:
        """The offset of the last training event."""
        return time_of_event(self.log, self.log.n_events - self.n_test - 1)

    def fit(self, model: str, n_blocks: int | str = "auto", until: float | None = None) -> Result:
        training = events_until(self.log, self.split if until is None else until)
        return fit_shards(training, Settings(model=model, n_blocks=n_blocks))
