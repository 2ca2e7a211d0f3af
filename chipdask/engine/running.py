"""The engine: it runs steps wherever Dask's own `compute` would."""

import logging
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import dask
import dask.threaded
from dask.base import get_scheduler
from dask.system import CPU_COUNT
from dask.typing import Key

from chipdask.engine.graph import Step, graph_of, share

logger = logging.getLogger("chipdask.engine")


@dataclass(frozen=True)
class Engine:
    """Runs steps on `client`, or in this process if it is None."""

    client: Any = None
    slots: int = CPU_COUNT
    """How many tasks run at once."""
    custom: Any = None
    """The user's own executor or `get` function, to use in place of threads."""
    memory: float = float("inf")
    """The bytes that each slot can count on."""

    @classmethod
    def current(cls) -> "Engine":
        """The engine for Dask's `scheduler` setting, or else for the default client, if any.

        Inside a worker's task it is that task's own thread: a task that waited for tasks of its
        own would hold the very slot they need.
        """
        setting = dask.config.get("scheduler", None) or "distributed"
        setting = setting.lower() if isinstance(setting, str) else setting
        threads = dask.config.get("num_workers", None) or CPU_COUNT
        # Without `distributed` imported there can be no client, and importing it is slow.
        if distributed := sys.modules.get("distributed"):
            with suppress(ValueError):
                distributed.get_worker()
                return cls(None, 1)
            if setting in ("distributed", "dask.distributed"):
                with suppress(ValueError):
                    setting = distributed.get_client()
            if isinstance(setting, distributed.Client):
                from chipdask.engine.workers import count_threads, memory_per_thread

                return cls(
                    setting, max(1, count_threads(setting)), None, memory_per_thread(setting)
                )
        if setting in ("sync", "synchronous", "single-threaded"):
            return cls(None, 1)
        if setting in ("processes", "multiprocessing"):
            warnings.warn(
                f"Dask's {setting!r} scheduler would copy the whole log for each of a fit's many "
                "passes, so chipdask uses threads. For processes, start a distributed.Client.",
                RuntimeWarning,
                stacklevel=1,
            )
        elif setting not in ("threads", "threading", "distributed", "dask.distributed"):
            return cls(None, threads, get_scheduler(scheduler=setting))
        return cls(None, threads)

    @property
    def scheduler(self) -> Any:
        """The `scheduler` to give a Dask collection, so that it runs where steps do."""
        return self.client or self.custom or ("threads" if self.slots > 1 else "sync")

    def homes(self, held: Sequence[Step]) -> list[str | None]:
        """The worker that has each held step's value now, where there is one to tell apart."""
        if self.client is None or len(held) == 1:
            return [None] * len(held)
        holders = self.client.who_has([step.tasks[step.key] for step in held])
        return [min(holders.get(step.key, ()), default=None) for step in held]

    def fetch(self, step: Step) -> Any:
        """Run a step and bring its value here."""
        return self.fetch_all([step])[0]

    def fetch_all(self, steps: Sequence[Step]) -> list[Any]:
        """Run steps as one graph and bring their values here."""
        return self.run([], steps)[1]

    def hold(self, steps: Sequence[Step]) -> list[Step]:
        """Run steps and leave their values where they are, until the returned steps are dropped."""
        return self.run(steps, [])[0]

    def run(self, hold: Sequence[Step], fetch: Sequence[Step]) -> tuple[list[Step], list[Any]]:
        """`hold` some steps and `fetch` others in one graph, so that common work is done once."""
        steps = [*hold, *fetch]
        graph, keys = graph_of(steps), [step.key for step in steps]
        logger.debug("Running %d tasks", len(graph), extra={"tasks": len(graph)})
        if self.client is not None:
            from chipdask.engine.submitting import run_on_cluster

            return run_on_cluster(self.client, graph, hold, fetch, self.memory)
        if self.custom is not None:
            values = self.custom(graph, keys)
        else:
            get = dask.threaded.get if self.slots > 1 else dask.get
            values = get(graph, keys, num_workers=self.slots)
        return [share(value) for value in values[: len(hold)]], list(values[len(hold) :])


@dataclass(frozen=True)
class InlineEngine(Engine):
    """Runs steps in the calling thread with no scheduler, for code that is itself inside a task."""

    slots: int = 1

    def run(self, hold: Sequence[Step], fetch: Sequence[Step]) -> tuple[list[Step], list[Any]]:
        values: dict[Key, Any] = {}
        return [share(_value(s, values)) for s in hold], [_value(s, values) for s in fetch]


def _value(step: Step, known: dict[Key, Any]) -> Any:
    if step.key not in known:
        known[step.key] = step.tasks[step.key]({s.key: _value(s, known) for s in step.needs})
    return known[step.key]
