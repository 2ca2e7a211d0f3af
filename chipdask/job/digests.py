"""What a day's result depends on. Credentials, the cluster and chipdask's version may change."""

import hashlib
import json
from dataclasses import asdict, dataclass
from typing import Any

import pandas as pd

from chipdask.job.checkpoints import digest, digest_of_blocks
from chipdask.job.file import Job
from chipdask.read import Options
from chipdask.read.planning.plan import plan_reading
from chipdask.store import redact

# A run of result format 1 took its digests over these defaults, keys and reading options.
_DEFAULTS_OF_FORMAT_1 = {"selection": "bethe-hessian", "max_blocks": 50}
_KEYS_OF_FORMAT_1 = {"score.top", "forecast.top", "forecast.horizon"}
_OPTIONS_OF_FORMAT_1 = (
    *("sender", "receiver", "time", "start", "end", "time_unit", "time_format", "dayfirst"),
    *("decimal", "delimiter", "header", "encoding", "sheet", "skip_bad_rows", "drop_duplicates"),
)


@dataclass(frozen=True)
class Digests:
    job: Job
    sources: list[str]
    reading: dict[str, Any]
    fingerprint: str | None
    groups: pd.Series | None

    @property
    def current(self) -> dict[str, Any]:
        return self.like({})

    def like(self, record: dict[str, Any]) -> dict[str, Any]:
        """The digests that this job would have, had it been run when `record` was written."""
        job, first = self.job, _is_format_1(record)
        keys = {key for key in job.written if key.startswith(("score.", "forecast."))}
        tables = digest(job.scoring, job.horizon, job.forecasting)
        if first and keys <= _KEYS_OF_FORMAT_1:
            tables = digest(job.scoring["top"], job.horizon, job.forecasting["top"])
        listing = self.fingerprint and (self._listing_of_format_1() if first else self.fingerprint)
        return {"input": listing, "model": self.of_model(record), "tables": tables}

    def of_model(self, record: dict[str, Any]) -> str:
        job, settings = self.job, asdict(self.job.settings)
        if _is_format_1(record):
            defaults = _DEFAULTS_OF_FORMAT_1.items()
            settings |= {key: then for key, then in defaults if f"model.{key}" not in job.written}
        reading = {name: value for name, value in job.reading.items() if name != "storage_options"}
        paths = [redact(path) for path in job.paths]
        known = [] if self.groups is None else [digest_of_blocks(self.groups)]
        return digest(paths, reading, job.days, str(job.timezone), settings, *known)

    def _listing_of_format_1(self) -> str:
        options = Options(**self.reading)
        files = plan_reading(self.sources, options).files
        facts = sorted((redact(f.path), f.member or "", f.size, f.version) for f in files)
        chosen = {name: getattr(options, name) for name in _OPTIONS_OF_FORMAT_1}
        return hashlib.sha256(json.dumps([facts, chosen], default=str).encode()).hexdigest()


def _is_format_1(record: dict[str, Any]) -> bool:
    return bool(record) and "findings" not in record
