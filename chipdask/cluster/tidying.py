"""Loaded into each local worker, to keep it within its memory limit.

The allocator holds on to freed memory, which is quick, but Dask counts that against the limit and
cannot spill it. A worker would then pause for good with nothing in hand.
"""

import ctypes
from contextlib import suppress
from typing import Any

from tornado.ioloop import PeriodicCallback

TIDY_ABOVE = 0.6
"""The share of the limit past which freed memory is handed back. Dask spills from 0.7."""
CHECK_MILLISECONDS = 100
STUCK_CHECKS = 30


class Tidier:
    def __init__(self, worker: Any) -> None:
        self._worker, self._memory = worker, worker.memory_manager
        self._pause_fraction = self._memory.memory_pause_fraction
        self._stuck = 0

    def __call__(self) -> None:
        worker, memory = self._worker, self._memory
        used = worker.monitor.get_process_memory() / memory.memory_limit
        if used > TIDY_ABOVE:
            with suppress(AttributeError, OSError, TypeError):  # only glibc has it
                ctypes.CDLL(None).malloc_trim(0)
        idle = not worker.state.executing_count and not getattr(worker.data, "fast", None)
        self._stuck = self._stuck + 1 if worker.status.name == "paused" and idle else 0
        if self._stuck >= STUCK_CHECKS:
            # Waiting can free nothing more. Go on: either it fits, or the fit ends in an error.
            memory.memory_pause_fraction = 1.0
        elif used < TIDY_ABOVE:
            memory.memory_pause_fraction = self._pause_fraction


def dask_setup(worker: Any) -> None:
    worker.periodic_callbacks["chipdask"] = PeriodicCallback(Tidier(worker), CHECK_MILLISECONDS)
