"""One day's work: fit the window, score its last day, and forecast what follows."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from chipdask.anomalies import score_log
from chipdask.engine import call
from chipdask.errors import InputError, warn
from chipdask.forecast import forecast_log
from chipdask.job.checkpoints import digest
from chipdask.job.file import Job
from chipdask.job.history import EarlierRun
from chipdask.job.matching import Match, match_blocks
from chipdask.job.window import DAY, Window, fill
from chipdask.model.fitting import fit_shards, load_or_shard
from chipdask.model.renumbering import renumber
from chipdask.model.result import Result
from chipdask.model.saving import to_files
from chipdask.read import EventLog
from chipdask.report import render
from chipdask.shard import Shard, ShardedLog, events_until
from chipdask.store import Checkpoint, to_bytes
from chipdask.store.manifest import REPORT

logger = logging.getLogger("chipdask")

_STRAY_SHARE = 0.02
"""Of one day's events: half an hour's worth."""


def process_day(
    job: Job,
    events: EventLog,
    window: Window,
    digests: dict[str, Any],
    earlier: EarlierRun | None,
    checkpoint: Checkpoint | None,
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The manifest and the files of the day's folder. The log is read and shuffled once."""
    log = load_or_shard(events, job.settings, checkpoint)
    log, window = _with_its_own_days(log, window, job.allow_gaps)
    _doubt_the_time_zone(job, log, window)
    stages = _part(checkpoint, earlier and earlier.identity)
    labels = earlier.result.nodes["block"] if earlier else None
    result = fit_shards(log, job.settings, checkpoint=stages, earlier=labels)
    result, match = _numbered_like(result, earlier.result if earlier else result)

    # A model that had absorbed the last day would take its bursts for ordinary.
    eve = window.last - DAY
    yesterday = None
    if earlier and (earlier.date, earlier.model_digest) == (str(eve), digests["model"]):
        yesterday = earlier.result

    def score() -> dict[str, pd.DataFrame]:
        baseline = yesterday
        if baseline is None:
            logger.info("Fitting the days up to %s, to score by", eve, extra={"stage": "baseline"})
            past = events_until(log, log.clock.offset(window.closing(eve)))
            baseline = fit_shards(past, job.settings, checkpoint=_part(checkpoint, "baseline"))
        baseline = _numbered_like(baseline, result)[0]
        found = score_log(baseline, log, window.opening(window.last), top=job.top_anomalies)
        return {"anomalies": found.pairs, "node_anomalies": found.nodes}

    def forecast() -> dict[str, pd.DataFrame]:
        expected = forecast_log(result, log, job.horizon, top=job.top_forecasts)
        return {"forecast": expected.pairs, "volumes": expected.volumes}

    # These tables hold block numbers, and so depend on the earlier run too.
    tables = _part(checkpoint, digests, earlier and earlier.identity)
    manifest, files = to_files(result)
    files |= _remembered(tables, "score", score)
    files |= _remembered(tables, "forecast", forecast)
    files |= _as_files({"moved": match.moved})
    logger.info("Drawing the report", extra={"stage": "report"})
    files[REPORT] = render(result).encode()

    counts = {"n_kept": match.n_kept, "n_moved": len(match.moved)}
    counts |= {"n_joined": match.n_joined, "n_left": match.n_left}
    record = {
        "date": str(window.last),
        "first_date": str(window.first),
        "timezone": str(window.timezone),
        "n_events": result.log.n_events,
        "n_nodes": len(result.nodes),
        "n_blocks": result.n_blocks,
        "scored_by": "previous run" if yesterday else "earlier days",
        "horizon": job.horizon,
        "previous": earlier and {"date": earlier.date, **counts},
        "digests": digests,
    }
    return {**manifest, "job": record}, files


def _with_its_own_days(
    log: ShardedLog, window: Window, allow_gaps: bool
) -> tuple[ShardedLog, Window]:
    """Start the window on the day of its first event, and see that its last day has any."""
    ends = np.array(log.engine.fetch_all([call(_ends, shard) for shard in log.shards]))
    first, last = ends[:, 0].min(), ends[:, 1].max()
    openings = {day: log.clock.offset(window.opening(day)) for day in window.days}
    if last < openings[window.last]:
        found = f"The log has no event on {window.last}: its last is at {log.clock.show(last)}"
        if not allow_gaps:
            raise InputError(f"{found}. If nothing happened then, set window.allow_gaps = true.")
        warn(f"{found}.")
    window = window.starting(max(day for day, opening in openings.items() if opening <= first))
    return replace(log, start=openings[window.first]), window


def _doubt_the_time_zone(job: Job, log: ShardedLog, window: Window) -> None:
    """Partitions cut at another midnight leave hours of the window empty, and spill as many."""
    daily = all(len({fill(p, day) for day in window.days}) == len(window.days) for p in job.paths)
    outside = log.dropped.get("outside_window", 0)
    if daily and outside > _STRAY_SHARE * log.n_events / len(window.days):
        warn(
            f"{outside:,} events in the window's partitions have times outside it and were left "
            f"out; check that the lake's days are those of window.timezone ({window.timezone})."
        )


def _ends(shard: Shard) -> tuple[float, float]:
    return shard.time.min(initial=np.inf), shard.time.max(initial=-np.inf)


def _numbered_like(result: Result, other: Result) -> tuple[Result, Match]:
    match = match_blocks(result.nodes["block"], result.n_blocks, other.nodes["block"])
    return renumber(result, match.order), match


def _part(checkpoint: Checkpoint | None, *facts: Any) -> Checkpoint | None:
    return checkpoint and checkpoint.narrowed(digest(*facts))


def _remembered(
    checkpoint: Checkpoint | None, stage: str, compute: Callable[[], dict[str, pd.DataFrame]]
) -> dict[str, bytes]:
    saved = checkpoint.load(stage) if checkpoint else None
    if saved is not None:
        extra = {"stage": stage, "resumed": True}
        logger.info("Took the %s tables from the checkpoint", stage, extra=extra)
        return {name: array.tobytes() for name, array in saved.items()}
    files = _as_files(compute())
    if checkpoint:
        checkpoint.save(stage, {name: np.frombuffer(b, np.uint8) for name, b in files.items()})
    return files


def _as_files(tables: dict[str, pd.DataFrame]) -> dict[str, bytes]:
    named = {f"{name}.parquet": table for name, table in tables.items()}
    return {name: to_bytes(table, name, literal_ids=True)[0] for name, table in named.items()}
