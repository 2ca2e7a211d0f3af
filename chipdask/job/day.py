"""One day's work: fit the window, score its last day, and forecast what follows."""

import json
import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from chipdask.anomalies import score_log
from chipdask.forecast import forecast_log
from chipdask.job.checkpoints import digest
from chipdask.job.coverage import with_its_own_days
from chipdask.job.file import Job
from chipdask.job.history import EarlierRun
from chipdask.job.matching import Match, match_blocks
from chipdask.job.window import DAY, Window
from chipdask.model.fitting import fit_shards, load_or_shard
from chipdask.model.renumbering import renumber
from chipdask.model.result import Result
from chipdask.model.saving import to_files
from chipdask.read import EventLog
from chipdask.report import render
from chipdask.report.day import day_section
from chipdask.report.outlook import forecast_section, moves_section
from chipdask.report.section import Section
from chipdask.shard import ShardedLog, events_until
from chipdask.store import Checkpoint, to_bytes
from chipdask.store.manifest import REPORT

logger = logging.getLogger("chipdask")

Files = dict[str, bytes]


@dataclass(frozen=True)
class DayRun:
    job: Job
    sources: list[str]
    groups: pd.Series | None
    """The known groups."""
    digests: dict[str, Any]
    earlier: EarlierRun | None
    checkpoint: Checkpoint | None

    def process(self, events: EventLog, window: Window) -> tuple[dict[str, Any], Files]:
        """The manifest and the files of the day's folder. The log is read and shuffled once."""
        job, earlier = self.job, self.earlier
        log = load_or_shard(events, job.settings, self.checkpoint)
        log, window = with_its_own_days(job, self.sources, log, window)
        stages = self._part(earlier and earlier.identity)
        labels = earlier.result.nodes["block"] if earlier else None
        result = fit_shards(log, job.settings, self.groups, stages, labels)
        fixed = self.groups is not None
        result, match = _numbered_like(result, earlier.result if earlier else result, fixed)

        # A model that had absorbed the last day would take its bursts for ordinary.
        yesterday = None
        if earlier and earlier.alike and earlier.date == str(window.last - DAY):
            yesterday = earlier.result if earlier.result.two_sided == result.two_sided else None
        manifest, files = to_files(result)
        files |= self._remembered("score", lambda: self._score(log, window, result, yesterday))
        files |= self._remembered("forecast", lambda: self._forecast(log, result))
        files |= _as_files(moved=match.moved)

        logger.info("Drawing the report", extra={"stage": "report"})
        findings = json.loads(files.pop("findings"))
        sections = [Section.from_json(files.pop(name)) for name in ("day", "outlook")]
        previous = None
        if earlier:
            previous = {"date": earlier.date, "n_kept": match.n_kept, "n_moved": len(match.moved)}
            previous |= {"n_joined": match.n_joined, "n_left": match.n_left}
            sections.append(moves_section(result, match.moved, earlier.result, previous))
        files[REPORT] = render(result, sections).encode()
        record = {
            "date": str(window.last),
            "first_date": str(window.first),
            "timezone": str(window.timezone),
            "n_events": result.log.n_events,
            "n_nodes": len(result.nodes),
            "n_blocks": result.n_blocks,
            "n_findings": sum(findings.values()),
            "findings": findings,
            "scored_by": "previous run" if yesterday else "earlier days",
            "horizon": job.horizon,
            "previous": previous,
            "digests": self.digests,
        }
        return {**manifest, "job": record}, files

    def _score(
        self, log: ShardedLog, window: Window, result: Result, baseline: Result | None
    ) -> Files:
        if baseline is None:
            eve = window.last - DAY
            logger.info("Fitting the days up to %s, to score by", eve, extra={"stage": "baseline"})
            past = events_until(log, log.clock.offset(window.closing(eve)))
            baseline = fit_shards(past, self.job.settings, self.groups, self._part("baseline"))
        baseline = _numbered_like(baseline, result)[0]
        since, until = window.opening(window.last), window.opening(window.last + DAY)
        found = score_log(baseline, log, since, until=until, **self.job.scoring)
        return {
            **_as_files(anomalies=found.pairs, node_anomalies=found.nodes),
            **_as_files(block_pair_anomalies=found.block_pairs),
            "findings": json.dumps({name: int(n) for name, n in found.n_findings.items()}).encode(),
            "day": day_section(result, found, baseline).to_json().encode(),
        }

    def _forecast(self, log: ShardedLog, result: Result) -> Files:
        expected = forecast_log(result, log, self.job.horizon, **self.job.forecasting)
        section = forecast_section(result, expected).to_json().encode()
        return {**_as_files(forecast=expected.pairs, volumes=expected.volumes), "outlook": section}

    def _part(self, *facts: Any) -> Checkpoint | None:
        """The wall clock is no part of the checkpoint's own key, and a fit depends on it."""
        zone = "window.timezone" in self.job.written and str(self.job.timezone)
        return self.checkpoint and self.checkpoint.narrowed(digest(zone, *facts))

    def _remembered(self, stage: str, compute: Callable[[], Files]) -> Files:
        # These tables hold block numbers, and so depend on the earlier run too.
        checkpoint = self._part(self.digests, self.earlier and self.earlier.identity)
        saved = checkpoint.load(stage) if checkpoint else None
        if saved is not None:
            extra = {"stage": stage, "resumed": True}
            logger.info("Took the %s tables from the checkpoint", stage, extra=extra)
            return {name: array.tobytes() for name, array in saved.items()}
        files = compute()
        if checkpoint:
            checkpoint.save(stage, {name: np.frombuffer(b, np.uint8) for name, b in files.items()})
        return files


def _numbered_like(result: Result, other: Result, fixed: bool = False) -> tuple[Result, Match]:
    match = match_blocks(result.nodes["block"], result.n_blocks, other.nodes["block"], fixed)
    return renumber(result, match.order), match


def _as_files(**tables: pd.DataFrame) -> Files:
    named = {f"{name}.parquet": table for name, table in tables.items()}
    return {name: to_bytes(table, name, literal_ids=True)[0] for name, table in named.items()}
