"""Run a job for one date: every check first, then the work, then one safe write."""

import datetime as dt
import logging
import posixpath
import warnings
from contextlib import suppress
from typing import Any

from chipdask.cluster import connect
from chipdask.errors import ChipdaskError, InputError
from chipdask.job.checkpoints import checkpoint_for, digest
from chipdask.job.day import DayRun
from chipdask.job.digests import Digests
from chipdask.job.file import Job
from chipdask.job.history import finished_record, folder_of, latest_before
from chipdask.job.window import Window, find_sources
from chipdask.model.known_blocks import as_series, read_blocks
from chipdask.read import read_events
from chipdask.store import Checkpoint, reserve
from chipdask.store.folder import Folder
from chipdask.store.manifest import STAGING

logger = logging.getLogger("chipdask")


def run_job(
    job: Job, day: dt.date, *, overwrite: bool = False, check: bool = False
) -> dict[str, Any]:
    """Write the folder for the window that ends with `day`, and return a summary.

    Its `status` is "published", "unchanged" if this run had been done before, or "checked" if
    `check` stopped it just before the work.
    """
    path = folder_of(job, day)

    def summary(status: str, record: dict[str, Any]) -> dict[str, Any]:
        facts = {name: value for name, value in record.items() if name != "digests"}
        return {"status": status, "output": job.shown(path), **facts}

    sources, window = _find_window(job, day)
    reading = job.reading | window.limits
    events, groups = read_events(sources, **reading), None
    if job.known_blocks:
        groups = as_series(read_blocks(job.known_blocks, reading.get("storage_options")))
    digests = Digests(job, sources, reading, events.fingerprint(), groups)
    if not overwrite and (record := finished_record(job, day, digests)):
        if not check:
            _tidy_after_a_crash(job, day)
        return summary("unchanged", record)

    with reserve(path, overwrite=overwrite, storage_options=job.storage_options) as slot:
        with connect(**job.cluster, estimated_rows=events.estimated_rows):
            checkpoint = None
            if folder := _checkpoint_folder(job, day):
                checkpoint = checkpoint_for(
                    folder, events, job.settings, job.storage_options, groups
                )
            if check:
                return summary("checked", {"date": str(day), "first_date": str(window.first)})
            earlier = latest_before(job, day, digests)
            day_run = DayRun(job, sources, groups, digests.current, earlier, checkpoint)
            manifest, files = day_run.process(events, window)
        logger.info("Writing %s", job.shown(path), extra={"stage": "publish"})
        slot.publish(manifest, files)
        _clear_checkpoints(job, day)
    return summary("published", manifest["job"])


def _find_window(job: Job, day: dt.date) -> tuple[list[str], Window]:
    try:
        window = Window.ending(day, job.days, job.timezone)
        window.opening(window.first), window.closing(day)
    except OverflowError:
        raise InputError(f"A window of {job.days} days to {day} is off the calendar.") from None
    options = job.reading.get("storage_options")
    sources, window = find_sources(job.paths, window, job.allow_gaps, options)
    logger.info("Opening the days from %s to %s", window.first, day, extra={"stage": "input"})
    return sources, window


def _checkpoint_folder(job: Job, day: dt.date) -> str | None:
    """One for each output folder, so that whoever holds that folder may clear all of it."""
    if job.checkpoint is None:
        return None
    output = Folder(job.output, job.storage_options).root
    return posixpath.join(job.checkpoint, f"{day}-{digest(output)[:8]}")


def _clear_checkpoints(job: Job, day: dt.date) -> None:
    if folder := _checkpoint_folder(job, day):
        try:
            Checkpoint(folder, "", job.storage_options).clear(every_key=True)
        except ChipdaskError as error:
            warnings.warn(f"The result is safe, but its checkpoints remain. {error}", stacklevel=2)


def _tidy_after_a_crash(job: Job, day: dt.date) -> None:
    """A run may die after its result counts, and before it has put everything away."""
    path, saved, options = folder_of(job, day), _checkpoint_folder(job, day), job.storage_options
    if STAGING in Folder(path, options).names() or (saved and Folder(saved, options).names()):
        # If a live run holds the folder, these files are its own.
        with suppress(InputError), reserve(path, overwrite=True, storage_options=options):
            _clear_checkpoints(job, day)
