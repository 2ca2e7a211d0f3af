"""Lazy steps, and the engine that runs them.

A fit submits a few hundred small graphs one after another, so they are built straight from Dask's
task objects: `dask.delayed` would search every argument for collections and optimise each graph.
Values always travel inside a graph and are never scattered, so that the scheduler can rebuild
whatever a dead worker held.
"""

import logging
import sys
import uuid
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

import dask
import dask.threaded
from dask.delayed import Delayed
from dask.system import CPU_COUNT
from dask.task_spec import DataNode, List, Task, TaskRef
from dask.typing import Key

FAN_IN = 8

logger = logging.getLogger("chipdask.engine")


@dataclass(frozen=True, eq=False)
class Step:
    """A value in a task graph: a call still to be made, or a result that is being held."""

    key: Key
    tasks: Mapping[Key, Any] = field(repr=False)
    needs: tuple["Step", ...] = field(default=(), repr=False)

    def part(self, name: str) -> "Step":
        """The step that takes one attribute of this step's value."""
        key = _key(name)
        return Step(key, {key: Task(key, attrgetter(name), TaskRef(self.key))}, (self,))


def _key(name: str) -> str:
    return f"{name.strip('_')}-{uuid.uuid4().hex}"


def call(function: Callable[..., Any], *args: Any) -> Step:
    """A lazy call. Steps among the arguments, alone or in a list, stand for their values."""
    needs: list[Step] = []
    key = _key(function.__name__)
    task = Task(key, function, *(_refer(arg, needs) for arg in args))
    return Step(key, {key: task}, tuple(needs))


def _refer(arg: Any, needs: list[Step]) -> Any:
    # Not a closure: a recursive one is a reference cycle, and would keep held values alive.
    if isinstance(arg, Step):
        needs.append(arg)
        return TaskRef(arg.key)
    if isinstance(arg, list) and arg and isinstance(arg[0], Step):
        return List(*(_refer(item, needs) for item in arg))
    return arg


def share(value: Any) -> Step:
    """A value that many tasks read, sent once instead of with each of them."""
    key = _key("shared")
    return Step(key, {key: DataNode(key, value)})


def from_delayed(values: Sequence[Delayed]) -> list[Step]:
    """Steps for delayed values. The partitions of one collection keep sharing one graph."""
    graphs: dict[int, dict[Key, Any]] = {}
    for value in values:
        if id(value.dask) not in graphs:
            graphs[id(value.dask)] = dict(value.dask)
    return [Step(value.key, graphs[id(value.dask)]) for value in values]


def fold(merge: Callable[[list[Any]], Any], steps: Sequence[Step]) -> Step:
    """Reduce as a tree, so that no task takes more than a few inputs."""
    level = list(steps)
    while len(level) > 1:
        level = [call(merge, level[i : i + FAN_IN]) for i in range(0, len(level), FAN_IN)]
    return level[0]


def total(steps: Sequence[Step]) -> Step:
    """The sum of the steps' values."""
    return fold(_add, steps)


def _add(values: list[Any]) -> Any:
    return sum(values[1:], start=values[0])


def graph_of(steps: Iterable[Step]) -> dict[Key, Any]:
    """Every task that the steps depend on."""
    graph: dict[Key, Any] = {}
    seen: set[int] = set()
    waiting = list(steps)
    while waiting:
        step = waiting.pop()
        if id(step.tasks) not in seen:
            seen.add(id(step.tasks))
            graph.update(step.tasks)
            waiting.extend(step.needs)
    return graph


@dataclass(frozen=True)
class Engine:
    """Runs steps on `client`, or on this process's threads if it is None."""

    client: Any = None
    slots: int = CPU_COUNT
    """How many tasks run at once."""

    @classmethod
    def current(cls) -> "Engine":
        """The engine for the user's default client, if there is one.

        Inside a worker's task it is that task's own thread: a task that waited for tasks of its
        own would hold the very slot they need.
        """
        # Without `distributed` imported there can be no client, and importing it is slow.
        distributed = sys.modules.get("distributed")
        if distributed:
            with suppress(ValueError):
                distributed.get_worker()
                return cls(None, 1)
        try:
            client = distributed.get_client() if distributed else None
        except ValueError:
            client = None
        if client is None:
            return cls(None, dask.config.get("num_workers", None) or CPU_COUNT)
        from chipdask.cluster import check_workers

        if not getattr(client, "_chipdask_checked", False):
            check_workers(client)
            client._chipdask_checked = True
        return cls(client, max(1, sum(client.nthreads().values())))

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
        if self.client is None:
            get = dask.threaded.get if self.slots > 1 else dask.get
            values = get(graph, keys, num_workers=self.slots)
            return [share(value) for value in values[: len(hold)]], list(values[len(hold) :])

        from distributed import Future, wait

        # A held step's entry is its future, which is there to keep the value alive.
        futures = {key: task for key, task in graph.items() if isinstance(task, Future)}
        graph = {key: task for key, task in graph.items() if key not in futures}
        new = list(dict.fromkeys(key for key in keys if key not in futures))
        if new:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                futures.update(zip(new, self.client.get(graph, new, sync=False), strict=True))
        values = self.client.gather([futures[step.key] for step in fetch])
        held = [futures[step.key] for step in hold]
        if held and not fetch:
            wait(held)
        for future in held:
            if future.status == "error":
                future.result()
        return [Step(future.key, {future.key: future}) for future in held], values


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
