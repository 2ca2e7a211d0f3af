"""What earlier runs left in the output folder."""

import datetime as dt
import posixpath
import re
from dataclasses import dataclass
from typing import Any

from chipdask.errors import InputError, option, warn
from chipdask.job.checkpoints import digest
from chipdask.job.digests import Digests
from chipdask.job.file import Job
from chipdask.model.result import Result
from chipdask.model.saving import load_result
from chipdask.store import open_result, read_manifest
from chipdask.store.folder import Folder, as_input_error

_DATE = re.compile(r"\d{4}-\d\d-\d\d")


@dataclass(frozen=True)
class EarlierRun:
    date: str
    result: Result
    alike: bool
    """Whether it has this job's length of window and settings. A plain fit never has."""
    identity: str
    """Changes whenever the run is replaced by a different one."""


def folder_of(job: Job, day: dt.date | str) -> str:
    return posixpath.join(job.output, str(day))


def finished_record(job: Job, day: dt.date, wanted: Digests) -> dict[str, Any] | None:
    """The record of this very run if it is finished and whole, or None if the day has no result.

    Any other result is an `InputError`: only --overwrite may replace it.
    """
    path, options = folder_of(job, day), job.storage_options
    advice = f"Use {option('overwrite', True)} to replace it."
    with as_input_error():
        try:
            if read_manifest(path, storage_options=options) is None:
                return None
            record = open_result(path, storage_options=options)[0].get("job", {})
        except InputError as error:
            raise InputError(f"{error.template} {advice}") from None
    before, digests = record.get("digests", {}), wanted.like(record)
    if before == digests and digests["input"]:
        return record
    if not before:
        reason = "that no job wrote"
    elif before == digests:
        reason = "from input whose storage does not say if it has changed"
    elif {**before, "input": None} == {**digests, "input": None}:
        reason = "from input files that have changed since"
    else:
        reason = "from other settings"
    raise InputError(f"{job.shown(path)} already holds a result {reason}. {advice}")


def latest_before(job: Job, day: dt.date, digests: Digests) -> EarlierRun | None:
    """The newest run before `day` that is whole."""
    options = job.storage_options
    names = filter(_DATE.fullmatch, Folder(job.output, options).names())
    for date in sorted((name for name in names if name < str(day)), reverse=True):
        path = folder_of(job, date)
        try:
            manifest = read_manifest(path, storage_options=options)
            result = load_result(path, options)
        except InputError as error:
            warn(f"Passing over the run of {date}: {error.template}")
            continue
        if manifest is not None:
            record = manifest.get("job", {})
            alike = record.get("digests", {}).get("model") == digests.of_model(record)
            return EarlierRun(date, result, alike, digest(manifest["files"]))
    return None
