"""A cluster on this machine: private, quiet, and quick to start and stop."""

import asyncio
import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Any

from chipdask.cluster.launcher import (
    START_METHOD,
    WORKER_ENVIRONMENT,
    launcher,
    restoring_environment,
)
from chipdask.cluster.memory import available_memory
from chipdask.errors import ChipdaskError, InputError

if TYPE_CHECKING:
    from distributed import Client

_LOOPBACK = "127.0.0.1"
# Below this a worker's libraries alone put it past the level at which Dask pauses it for good.
_SMALLEST_LIMIT = 400_000_000
_SETTINGS: dict[str, Any] = {
    "distributed.worker.multiprocessing-method": START_METHOD,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # Dask's default also makes malloc return memory eagerly, which slows every large array.
    "distributed.nanny.pre-spawn-environ": {},
}


@contextmanager
def local_client(workers: int | None, memory_limit: str | int | None) -> Iterator["Client"]:
    """Start single-threaded worker processes, one per core unless told, and end them after."""
    with ExitStack() as stack:
        scratch = stack.enter_context(launcher())

        import dask
        from distributed import Client, LocalCluster
        from distributed.utils import silence_logging_cmgr

        workers, limit = cluster_size(workers, memory_limit)
        # The shuffle's own default is a gigabyte, whatever the worker has.
        sized = {"distributed.p2p.comm.buffer": limit // 16, "temporary-directory": scratch}
        stack.enter_context(dask.config.set(_SETTINGS | sized))
        stack.enter_context(restoring_environment())
        # Whatever ends the work reaches the client as an exception; the rest is noise.
        level = logging.WARNING if os.environ.get("CHIPDASK_DEBUG") else logging.CRITICAL + 1
        stack.enter_context(silence_logging_cmgr(level))
        cluster = LocalCluster(
            n_workers=0,
            threads_per_worker=1,
            processes=True,
            memory_limit=limit,
            host=_LOOPBACK,
            dashboard_address=f"{_LOOPBACK}:0",
            scheduler_kwargs={"dashboard": False},
            silence_logs=level,
            env=WORKER_ENVIRONMENT,
            preload=["chipdask.cluster.tidying"],
        )
        stack.callback(_stop, cluster)
        try:
            cluster.scale(workers)
            cluster.sync(cluster._correct_state)
        except Exception as error:
            raise ChipdaskError(f"The local workers did not start: {error}") from error
        yield stack.enter_context(Client(cluster))


def cluster_size(workers: int | None, memory_limit: str | int | None) -> tuple[int, int]:
    """The number of workers and each one's limit in bytes, from what the user gave of the two."""
    from dask.system import CPU_COUNT
    from dask.utils import parse_bytes

    if workers is not None and workers < 1:
        raise InputError(f"--workers must be at least 1, not {workers}.")
    memory = available_memory()
    if memory_limit is None:
        workers = workers or max(1, min(CPU_COUNT, memory // (2 * _SMALLEST_LIMIT)))
        return workers, max(_SMALLEST_LIMIT, memory // workers)
    try:
        limit = parse_bytes(memory_limit)
    except ValueError:
        raise InputError(
            f"--memory-limit needs a size such as 4GB, not {memory_limit!r}."
        ) from None
    if limit < _SMALLEST_LIMIT:
        raise InputError(
            f"--memory-limit {memory_limit} is too little for a worker to start. Give at least "
            f"{_SMALLEST_LIMIT // 10**6}MB."
        )
    return workers or max(1, min(CPU_COUNT, memory // limit)), limit


def _stop(cluster: Any) -> None:
    """Kill the workers outright: they hold nothing of value, and a busy one leaves slowly."""

    async def kill(nanny: Any) -> None:
        nanny.close_gracefully()  # or it would start a replacement
        with suppress(AttributeError, AssertionError, ValueError):  # not started, or already dead
            worker = nanny.process.process
            await worker.kill()
            await worker.join(10)

    async def kill_all() -> None:
        await asyncio.gather(*map(kill, cluster.workers.values()))

    try:
        cluster.sync(kill_all)
    finally:
        cluster.close()
