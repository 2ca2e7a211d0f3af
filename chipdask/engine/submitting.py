"""Running one graph on a cluster whose workers may come and go."""

import asyncio
import warnings
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import dask
from dask.task_spec import Task
from dask.typing import Key
from distributed import Client, Future

from chipdask.engine.bundling import bundle
from chipdask.engine.dask_internals import barriers, receivers
from chipdask.engine.graph import Step, fuse_chains
from chipdask.engine.placement import pin, spread
from chipdask.engine.workers import fail_without_workers

BUNDLE_BYTES, BUNDLE_SHARE = 2**28, 1 / 12
"""The most that a bundle of calls may read, and its share of a thread's memory."""


def run_on_cluster(
    client: Client,
    graph: dict[Key, Any],
    hold: Sequence[Step],
    fetch: Sequence[Step],
    memory: float,
) -> tuple[list[Step], list[Any]]:
    """Held steps for `hold`, and the values of `fetch`."""
    fuse_chains(graph, [*hold, *fetch])
    # A held step's entry is its future, which is there to keep the value alive.
    futures = {key: task for key, task in graph.items() if isinstance(task, Future)}
    graph = {key: task for key, task in graph.items() if key not in futures}
    new = list(dict.fromkeys(step.key for step in (*hold, *fetch) if step.key not in futures))
    if new:
        places = _place(client, graph, futures, set(new), memory)
        with warnings.catch_warnings(), dask.annotate(**places):
            warnings.filterwarnings("ignore", "Sending large graph")
            futures.update(zip(new, client.get(graph, new, sync=False), strict=True))
    held, fetched = ([futures[step.key] for step in steps] for steps in (hold, fetch))
    values = client.sync(_finish, client, held, fetched)
    if len(held) > 1 and barriers(graph):
        held = _spread(client, held)
        client.sync(_finish, client, held, [])
    return [Step(future.key, {future.key: future}) for future in held], values


async def _finish(client: Client, held: list[Future], fetched: list[Future]) -> list[Any]:
    """Dask's own waiting never ends if no worker is left, so a watch runs beside it."""

    async def succeed(future: Future) -> None:
        if await future.exception() is not None or future.cancelled():
            await future.result()

    waits = [asyncio.ensure_future(succeed(future)) for future in held]
    gathering = asyncio.ensure_future(client.gather(fetched))
    work = asyncio.gather(gathering, *waits)
    watch = asyncio.ensure_future(fail_without_workers(client))
    try:
        await asyncio.wait([work, watch], return_when=asyncio.FIRST_COMPLETED)
        return work.result()[0] if work.done() else watch.result()
    finally:
        for task in (watch, gathering, *waits):
            task.cancel()
        work.add_done_callback(lambda _: work.cancelled() or work.exception())


async def _survey(
    client: Client, held: list[Future]
) -> tuple[dict[Key, str], dict[Key, int], dict[str, int]]:
    """The worker and the bytes of each held value that is not lost, and each worker's threads."""
    keys = [future.key for future in held]
    holders, sizes, threads = await asyncio.gather(
        client.who_has(held), client.nbytes(keys, summary=False), client.nthreads()
    )
    homes = {key: worker for key in keys for worker in holders.get(key, ()) if worker in threads}
    return homes, sizes, threads


def _place(
    client: Client, graph: dict[Key, Any], held: dict[Key, Future], wanted: set[Key], memory: float
) -> dict[str, Any]:
    """Bundle the graph's tasks by where their data are, and give the annotations that send them
    there. An idle worker may still take one over."""
    shuffles = barriers(graph)  # Their readers have to run where the records were sent.
    if (len(held) < 2 and not shuffles) or "workers" in dask.get_annotations():
        return {}
    reads = {
        key: task.dependencies
        for key, task in graph.items()
        if isinstance(task, Task) and not shuffles & task.dependencies
    }
    homes, sizes, threads = client.sync(_survey, client, list(held.values()))
    pins = pin(reads, homes, sizes, threads)
    bundle(graph, wanted, pins, sizes, threads, min(BUNDLE_BYTES, BUNDLE_SHARE * memory))
    pins |= receivers(graph, list(threads))
    workers, loose = defaultdict[Key, Any](tuple, pins).__getitem__, frozenset(pins).__contains__
    return {"workers": workers, "allow_other_workers": loose} if pins else {}


def _spread(client: Client, held: list[Future]) -> list[Future]:
    homes, _, threads = client.sync(_survey, client, held)
    held = list(held)
    for place, worker in spread([homes.get(future.key) for future in held], threads).items():
        where = {"workers": [worker], "allow_other_workers": True}
        held[place] = client.submit(_moved, held[place], pure=False, **where)
    return held


def _moved(value: Any) -> Any:
    return value
