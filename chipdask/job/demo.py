"""A small office whose truth is known, for `chipdask demo`."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from chipdask.anomalies import Anomalies, score_log
from chipdask.forecast import Forecast, forecast_log
from chipdask.intensity.rhythm import HOUR, HOURS, Warp
from chipdask.model.fitting import fit_shards
from chipdask.model.result import Result
from chipdask.model.settings import Settings
from chipdask.read import read_events
from chipdask.report import render
from chipdask.report.day import day_section
from chipdask.report.outlook import forecast_section
from chipdask.shard import events_until, shard_log
from chipdask.simulation import simulate

N_PEOPLE, TEAMS, N_DAYS, N_STRANGERS = 400, (0.4, 0.3, 0.2, 0.1), 30, 40
SHARES = {"repeats": 0.25, "replies": 0.35}
MONDAY = pd.Timestamp("2024-03-04", tz="UTC")
_DAY = 24 * HOUR


@dataclass(frozen=True)
class Demo:
    teams: pd.Series
    rhythm: np.ndarray
    culprit: int
    """The truth. On the last day, the culprit writes to many strangers."""
    result: Result
    """Fitted to all days but the last."""
    found: Anomalies
    forecast: Forecast

    @classmethod
    def run(cls) -> "Demo":
        hour = np.arange(HOURS)
        daytime = 0.06 + np.exp(-(((hour % 24 - 12.5) / 4) ** 4))
        rhythm = daytime * np.where(hour < 5 * 24, 1, 0.25)
        frame, teams = _ordinary_days(rhythm / rhythm.mean())
        frame, culprit = _with_incident(frame, teams)
        frame["time"] = MONDAY + pd.to_timedelta((1000 * frame["time"]).round(), unit="ms")
        last, end = (MONDAY + pd.Timedelta(days=days) for days in (N_DAYS - 1, N_DAYS))
        log = shard_log(read_events(frame, start=MONDAY, end=end), False)
        result = fit_shards(events_until(log, log.clock.offset(last)), Settings("adaptive"))
        found = score_log(result, log, last, until=end, direction="both")
        return cls(teams, rhythm, culprit, result, found, forecast_log(result, log, "1d"))

    def page(self) -> str:
        day = day_section(self.result, self.found)
        return render(self.result, [day, forecast_section(self.result, self.forecast)])


def _ordinary_days(rhythm: np.ndarray) -> tuple[pd.DataFrame, pd.Series]:
    """A steady simulation, on a clock that runs fast in working hours. Times are seconds."""
    warp, end = Warp(rhythm), N_DAYS * _DAY
    log = simulate(
        n_nodes=N_PEOPLE,
        pi=TEAMS,
        duration=warp.length(0, end),
        mu=(1 / (90 * _DAY), 1 / (1500 * _DAY)),
        m=SHARES["repeats"],
        reply=SHARES["replies"],
        beta=1 / HOUR,
    )
    frame = log.to_pandas()
    return frame.assign(time=warp.undone(frame["time"].to_numpy(), 0, end)), log.blocks


def _with_incident(frame: pd.DataFrame, teams: pd.Series) -> tuple[pd.DataFrame, int]:
    """The quietest sender writes to strangers in the other teams, at three in the morning."""
    culprit = int(frame["sender"].value_counts().sort_index().idxmin())
    met = frame.loc[(frame[["sender", "receiver"]] == culprit).any(axis=1), ["sender", "receiver"]]
    strangers = teams.index[teams != teams[culprit]].difference(met.stack())[:N_STRANGERS]
    times = (N_DAYS - 1) * _DAY + 3 * HOUR + np.linspace(0, HOUR, len(strangers), endpoint=False)
    incident = pd.DataFrame({"sender": culprit, "receiver": strangers, "time": times})
    return pd.concat([frame, incident], ignore_index=True), culprit
