"""A job file, read and checked in full before any work."""

import datetime as dt
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any
from zoneinfo import ZoneInfo

from chipdask.errors import InputError
from chipdask.job.keys import KEY_OF_SETTING, as_key, find_mistakes, with_variables
from chipdask.job.window import DAY, check_pattern
from chipdask.model.settings import Settings
from chipdask.model.table import MODELS
from chipdask.read import Options, parse_length
from chipdask.settings import check_choice, check_count
from chipdask.store import redact

_MODELS = [name for name, kind in MODELS.items() if kind.bursts and not kind.merged]
_TOP = 1000
_LONGEST_WINDOW = 36_500
_SETTING = {key: setting for setting, key in KEY_OF_SETTING.items()}


@dataclass(frozen=True)
class Job:
    """What to do for each date. docs/nightly.md describes the keys behind these fields."""

    paths: tuple[str, ...] = field(repr=False)
    reading: dict[str, Any] = field(repr=False)
    """Keywords for `read_events`."""
    days: int
    timezone: ZoneInfo
    allow_gaps: bool
    settings: Settings
    known_blocks: str | None = field(repr=False)
    scoring: dict[str, Any]
    """Keywords for `score_log`."""
    horizon: str
    forecasting: dict[str, Any]
    """Keywords for `forecast_log`."""
    output: str = field(repr=False)
    checkpoint: str | None = field(repr=False)
    storage_options: dict[str, Any] | None = field(repr=False)
    """For the output and the checkpoints."""
    cluster: dict[str, Any]
    """Keywords for `cluster.connect`."""
    written: frozenset[str]
    """The keys that the file gives, such as "model.seed"."""

    def yesterday(self) -> dt.date:
        """The latest day that is over in the job's time zone."""
        return dt.datetime.now(self.timezone).date() - DAY

    def shown(self, text: str) -> str:
        """A message without the job's secrets."""
        both = {"input": self.reading.get("storage_options"), "output": self.storage_options}
        return redact(text, both)


def read_job(path: str) -> Job:
    """Read a job file. One `InputError` lists the mistakes in it, each by its key."""
    document = _parse(path)
    mistakes = list(find_mistakes(document))
    if not mistakes:
        document = with_variables(document)
        mistakes = list(_bad_values(document))
    if len(mistakes) == 1:
        raise InputError(f"{path}: {mistakes[0]}")
    if mistakes:
        raise InputError("\n  ".join([f"{path} has {len(mistakes)} mistakes:", *mistakes]))
    reading, window, output = dict(document["input"]), document["window"], document["output"]
    model, forecast = dict(document.get("model", {})), dict(document.get("forecast", {}))
    return Job(
        paths=_paths(reading.pop("path")),
        reading=reading,
        days=window["days"],
        timezone=_zone(window.get("timezone", "UTC")),
        allow_gaps=window.get("allow_gaps", False),
        known_blocks=model.pop("known_blocks", None),
        settings=_settings(model),
        scoring={"top": _TOP, "direction": "both", "adapt": True} | document.get("score", {}),
        horizon=forecast.pop("horizon", "1d"),
        forecasting={"top": None if "per_sender" in forecast else _TOP, "adapt": True} | forecast,
        output=output["path"],
        checkpoint=output.get("checkpoint"),
        storage_options=output.get("storage_options"),
        cluster=document.get("cluster", {}),
        written=frozenset(f"{name}.{key}" for name, table in document.items() for key in table),
    )


def _parse(path: str) -> dict[str, Any]:
    try:
        with open(path, encoding="utf-8-sig") as file:
            return tomllib.loads(file.read())
    except OSError as error:
        raise InputError(f"Cannot read the job file {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise InputError(f"{path} is not a job file: it is not UTF-8 text.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None


def _bad_values(document: dict[str, Any]) -> Iterator[str]:
    model = document.get("model", {})
    for section, table in document.items():
        for key, value in table.items():
            name = f"{section}.{key}"
            try:
                if name in _CHECKS:
                    _CHECKS[name](value)
                elif section == "input":
                    Options(**{key: value})
                elif section == "model" and key != "known_blocks":
                    # The method rides along because some keys are valid only with one.
                    method = "paper" if model.get("method") == "paper" else "robust"
                    _settings({"method": method, key: value})
            except InputError as error:
                message = error.spelled(as_key)
                yield message if message.startswith(name) else f"{name}: {message}"
    cluster = document.get("cluster", {})
    if "scheduler" in cluster and len(cluster) > 1:
        yield "cluster.scheduler: the other keys size a local cluster; give one or the other."


def _paths(value: str | list[Any]) -> tuple[str, ...]:
    paths = (value,) if isinstance(value, str) else tuple(value)
    if not paths or not all(isinstance(path, str) and path for path in paths):
        raise InputError("Give a path, or a list of paths, in quotes.")
    for path in paths:
        check_pattern(path)
    return paths


def _settings(model: dict[str, Any]) -> Settings:
    return Settings(**{_SETTING.get(key, key): value for key, value in model.items()})


def _zone(name: str) -> ZoneInfo:
    try:
        return ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise InputError(f"{name!r} is unknown; give a name such as UTC or Europe/Oslo.") from None


def _check_days(days: int) -> None:
    if not 2 <= days <= _LONGEST_WINDOW:
        raise InputError(
            f"Give from 2 to {_LONGEST_WINDOW:,} days, not {days}: the last day is scored by those "
            "before it."
        )


def _check_horizon(text: str) -> None:
    if not 0 < (parse_length(text) or 0) < float("inf"):
        raise InputError(f"{text!r} is not a length of time; give one such as 12h or 7d.")


def _check_direction(direction: str) -> None:
    from chipdask.anomalies.tables import DIRECTIONS

    check_choice("The direction", direction, DIRECTIONS)


def _check_folder(path: str) -> None:
    if "{" in path:
        raise InputError("Give the parent folder, with no {date}: each run adds its own date.")


def _check_local_cluster(workers: int | None = None, memory_limit: str | None = None) -> None:
    from chipdask.cluster.local import cluster_size

    cluster_size(workers, memory_limit)


def _check_scheduler(address: str) -> None:
    from chipdask.cluster.remote import checked_address

    checked_address(address)


_CHECKS: dict[str, Callable[[Any], object]] = {
    "input.path": _paths,
    "window.days": _check_days,
    "window.timezone": _zone,
    "model.name": lambda name: check_choice("The model", name, _MODELS),
    "score.top": lambda top: check_count("The number of rows", top),
    "forecast.top": lambda top: check_count("The number of rows", top),
    "score.direction": _check_direction,
    "forecast.per_sender": lambda top: check_count("The number of rows", top),
    "forecast.horizon": _check_horizon,
    "output.path": _check_folder,
    "output.checkpoint": _check_folder,
    "cluster.scheduler": _check_scheduler,
    "cluster.workers": _check_local_cluster,
    "cluster.memory_limit": lambda limit: _check_local_cluster(memory_limit=limit),
}
