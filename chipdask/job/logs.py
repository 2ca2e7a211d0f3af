"""A run's log: one JSON object a line, for a collector to index."""

import datetime as dt
import json
import logging
import sys
import uuid
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from chipdask.errors import message_of
from chipdask.job.keys import as_key
from chipdask.store import redact

logger = logging.getLogger("chipdask")

_OF_EVERY_RECORD = {*vars(logging.makeLogRecord({})), "message", "asctime"}


class JsonLines(logging.Formatter):
    """Writes the `context`, and whatever a record was given as `extra`, as fields."""

    def __init__(self) -> None:
        super().__init__()
        self.context: dict[str, Any] = {"run": uuid.uuid4().hex[:12]}
        self.shown: Callable[[str], str] = redact

    def format(self, record: logging.LogRecord) -> str:
        moment = dt.datetime.fromtimestamp(record.created, dt.UTC)
        fields = {
            "time": moment.isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "message": record.getMessage(),
            **self.context,
            **{key: value for key, value in vars(record).items() if key not in _OF_EVERY_RECORD},
        }
        if record.exc_info:
            fields["traceback"] = self.formatException(record.exc_info)
        return json.dumps({key: self._field(value) for key, value in fields.items()}, default=str)

    def _field(self, value: Any) -> Any:
        if isinstance(value, float):
            return round(value, 3)
        return self.shown(value) if isinstance(value, str) else value


@contextmanager
def json_logs(lines: JsonLines) -> Iterator[None]:
    """Send chipdask's progress, all warnings and Dask's own messages to standard error as JSON."""
    # Two handlers, because a local cluster mutes whichever one Dask's loggers have.
    handler, dasks = logging.StreamHandler(sys.stderr), logging.StreamHandler(sys.stderr)
    handler.setFormatter(lines)
    dasks.setFormatter(lines)
    # Importing `distributed` gives its loggers a plain handler, so it has to come first.
    import distributed  # noqa: F401

    root, others = logging.getLogger(), logging.getLogger("distributed")
    level, handlers = logger.level, others.handlers
    logger.setLevel(logging.INFO)
    root.addHandler(handler)
    others.handlers = [] if others.propagate else [dasks]
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: logger.warning(
                "%s", message_of(message, as_key)
            )
            yield
    finally:
        others.handlers = handlers
        root.removeHandler(handler)
        logger.setLevel(level)
