"""What commands print beside their own results: progress, and JSON."""

import json
import logging
import math
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import click

QUIET_SECONDS = 2.0
"""A run that ends sooner than this shows no progress, unless it takes up a checkpoint."""


class _StageLines(logging.Handler):
    """Writes a line as each stage begins, once the run has proved long enough to want them."""

    def __init__(self) -> None:
        super().__init__(logging.INFO)
        self._began, self._last = time.monotonic(), ""
        self._waiting: dict[bool, str] = {}
        """The latest stage's line, and the one that says kernels are being compiled."""
        self._awake = False

    def emit(self, record: logging.LogRecord) -> None:
        message, compiling = record.getMessage(), hasattr(record, "compiling")
        if not hasattr(record, "seconds") and message != self._last:
            self._last = self._last if compiling else message
            self._awake |= hasattr(record, "resumed")
            self._waiting.pop(compiling, None)
            self._waiting[compiling] = f"[{time.monotonic() - self._began:6.1f} s] {message}"
            self.flush()

    def flush(self) -> None:
        if self._awake and self._waiting:
            click.echo("\n".join(self._waiting.values()), err=True)
            self._waiting.clear()

    def wake(self) -> None:
        self.acquire()
        try:
            self._awake = True
            self.flush()
        finally:
            self.release()


@contextmanager
def progress() -> Iterator[None]:
    """Show the stages of the work inside on standard error."""
    logger, handler = logging.getLogger("chipdask"), _StageLines()
    level, timer = logger.level, threading.Timer(QUIET_SECONDS, handler.wake)
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    timer.daemon = True
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
        logger.removeHandler(handler)
        logger.setLevel(level)


def print_json(value: Any) -> None:
    """Print one strict JSON document, in which numbers that are not finite are null."""
    click.echo(json.dumps(_plain(value), indent=2, allow_nan=False, default=str))


def _plain(value: Any) -> Any:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
