"""Loaded into each local worker, to keep it within its memory limit.

The allocator holds on to freed memory, which is quick, but Dask counts that against the limit and
cannot spill it. A worker would then pause for good with nothing in hand.
"""

from contextlib import suppress
from typing import Any

from tornado.ioloop import PeriodicCallback

from chipdask.cluster.allocator import hand_back_free_memory
from chipdask.engine.dask_internals import WorkerMemory

TIDY_ABOVE = 0.68
"""The share of the limit past which freed memory is handed back. Dask spills from 0.7."""
CHECK_MILLISECONDS = 100
STUCK_CHECKS = 30


class Tidier:
    def __init__(self, memory: WorkerMemory) -> None:
        self._memory, self._stuck = memory, 0

    def __call__(self) -> None:
        used = self._memory.used
        if used > TIDY_ABOVE:
            hand_back_free_memory()
        self._stuck = self._stuck + 1 if self._memory.stuck else 0
        if self._stuck >= STUCK_CHECKS:
            # Waiting can free nothing more. Go on: either it fits, or the fit ends in an error.
            self._memory.allow_pausing(False)
        elif used < TIDY_ABOVE:
            self._memory.allow_pausing(True)


def dask_setup(worker: Any) -> None:
    with suppress(ImportError, OSError, ValueError):  # Each mapped value holds a file open.
        import resource

        most = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
        resource.setrlimit(resource.RLIMIT_NOFILE, (most, most))
    PeriodicCallback(Tidier(WorkerMemory(worker)), CHECK_MILLISECONDS).start()
