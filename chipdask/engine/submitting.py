"""Running one graph on a cluster whose workers may come and go."""

import asyncio
import warnings
from collections.abc import Sequence
from math import ceil
from typing import Any

from dask.typing import Key
from distributed import Client, Future

from chipdask.engine.dask_internals import has_shuffle
from chipdask.engine.graph import Step, fuse_chains
from chipdask.engine.workers import fail_without_workers

UNEVEN = 1.25
"""A worker may keep this much of its fair share of values. Moving less would gain little."""


def run_on_cluster(
    client: Client, graph: dict[Key, Any], hold: Sequence[Step], fetch: Sequence[Step]
) -> tuple[list[Step], list[Any]]:
    """Held steps for `hold`, and the values of `fetch`."""
    fuse_chains(graph, [*hold, *fetch])
    # A held step's entry is its future, which is there to keep the value alive.
    futures = {key: task for key, task in graph.items() if isinstance(task, Future)}
    graph = {key: task for key, task in graph.items() if key not in futures}
    new = list(dict.fromkeys(step.key for step in (*hold, *fetch) if step.key not in futures))
    if new:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            futures.update(zip(new, client.get(graph, new, sync=False), strict=True))
    held, fetched = ([futures[step.key] for step in steps] for steps in (hold, fetch))
    values = client.sync(_finish, client, held, fetched)
    if len(held) > 1 and has_shuffle(graph):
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


def _spread(client: Client, held: list[Future]) -> list[Future]:
    """Move values off crowded workers.

    A shuffle delivers only to the workers that were there when it began, or began again after a
    death. All later work follows its values, so a worker that came late would stay idle.
    """
    threads, holders = client.nthreads(), client.who_has(held)
    room = {worker: len(held) * n / sum(threads.values()) for worker, n in threads.items()}
    load = dict.fromkeys(threads, 0)
    homes = [next((w for w in holders.get(future.key, ()) if w in load), None) for future in held]
    for home in filter(None, homes):
        load[home] += 1
    if all(load[worker] <= ceil(UNEVEN * room[worker]) for worker in load):
        return held
    spread = list(held)
    for place, home in enumerate(homes):
        if home and load[home] > ceil(room[home]):
            worker = min(load, key=lambda worker: load[worker] / room[worker])
            load[home] -= 1
            load[worker] += 1
            where = {"workers": [worker], "allow_other_workers": True}
            spread[place] = client.submit(_moved, held[place], pure=False, **where)
    return spread


def _moved(value: Any) -> Any:
    return value
