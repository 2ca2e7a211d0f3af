"""Lazy steps, and the task graphs that they make.

A fit submits a few hundred small graphs one after another, so they are built straight from Dask's
task objects: `dask.delayed` would search every argument for collections and optimise each graph.
Values always travel inside a graph and are never scattered, so that the scheduler can rebuild
whatever a dead worker held.
"""

import uuid
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from operator import attrgetter
from typing import TYPE_CHECKING, Any

from dask.task_spec import DataNode, List, Task, TaskRef
from dask.typing import Key

if TYPE_CHECKING:
    from dask.delayed import Delayed

FAN_IN = 8
"""Inputs to one task of a reduction: few enough to hold at once, and few levels."""
LONGEST_CHAIN = 16
"""Calls fused into one task. They nest, and pickling them recurses."""


@dataclass(frozen=True, eq=False)
class Step:
    """A value in a task graph: a call still to be made, or a result that is being held."""

    key: Key
    tasks: Mapping[Key, Any] = field(repr=False)
    needs: tuple["Step", ...] = field(default=(), repr=False)

    def part(self, name: str) -> "Step":
        """The step that takes one attribute of this step's value."""
        key = new_key(name)
        return Step(key, {key: Task(key, attrgetter(name), TaskRef(self.key))}, (self,))


def new_key(name: str) -> str:
    return f"{name.strip('_')}-{uuid.uuid4().hex}"


def call(function: Callable[..., Any], *args: Any) -> Step:
    """A lazy call. Steps among the arguments, alone or in a list, stand for their values."""
    needs: list[Step] = []
    key = new_key(function.__name__)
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
    key = new_key("shared")
    return Step(key, {key: DataNode(key, value)})


def from_delayed(values: Sequence["Delayed"]) -> list[Step]:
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
    for step in _walk(steps):
        graph.update(step.tasks)
    return graph


def _walk(steps: Iterable[Step]) -> Iterator[Step]:
    """The steps and all that they need, with one step for those that share their tasks."""
    seen: set[int] = set()
    waiting = list(steps)
    while waiting:
        step = waiting.pop()
        if id(step.tasks) not in seen:
            seen.add(id(step.tasks))
            yield step
            waiting.extend(step.needs)


def fuse_chains(graph: dict[Key, Any], steps: Sequence[Step]) -> None:
    """In the steps' graph, move each call into its only reader, if that waits for no other call.

    On a cluster this saves a trip to the scheduler, and the value between them is never stored,
    spilled or sent to another worker.
    """
    own: dict[Key, Step] = {}
    borrowed: set[Key] = set()  # from a user's collection, whose readers are not all known
    for step in _walk(steps):
        if len(step.tasks) == 1:
            own[step.key] = step
        else:
            borrowed.update(step.tasks)
    readers = Counter(need.key for step in own.values() for need in step.needs)
    readers.update(step.key for step in steps)
    inner: dict[Key, Key] = {}
    for key, step in own.items():
        calls = [need.key for need in step.needs if isinstance(graph[need.key], Task)]
        alone = len(calls) == 1 and readers[calls[0]] == 1 and calls[0] not in borrowed
        # A subclass of `Task`, such as a shuffle's barrier, must stay where Dask can see it.
        if alone and type(graph[key]) is type(graph[calls[0]]) is Task:
            inner[key] = calls[0]
    for key in inner.keys() - inner.values():
        chain = [key]
        while chain[-1] in inner and len(chain) < LONGEST_CHAIN:
            chain.append(inner[chain[-1]])
        for outer in reversed(chain[:-1]):
            graph[outer] = graph[outer].substitute({inner[outer]: graph.pop(inner[outer])})
