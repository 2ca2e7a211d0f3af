"""A cluster on this machine: private, quiet, and quick to start and stop."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import TYPE_CHECKING, Any

from chipdask.cluster.launcher import (
    START_METHOD,
    WORKER_ENVIRONMENT,
    launcher,
    restoring_environment,
)
from chipdask.cluster.memory import available_memory
from chipdask.errors import ChipdaskError, InputError, option

if TYPE_CHECKING:
    from distributed import Client

_LOOPBACK = "127.0.0.1"
# Below this a worker's libraries alone put it past the level at which Dask pauses it for good.
_SMALLEST_LIMIT = 400_000_000
# Of the limit, for held values. With a task and the libraries, that stays under Dask's 0.7.
_VALUES_SHARE = 0.45
# A dead worker is forked again in a second or two. After this long, it is not going to be.
_REPLACEMENT_SECONDS = 60
_SETTINGS: dict[str, Any] = {
    "distributed.worker.multiprocessing-method": START_METHOD,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    # These only feed a dashboard, and each waking takes a core from a task.
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "2s",
    "distributed.admin.system-monitor.disk": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    # Dask's default also makes malloc return memory eagerly, which slows every large array.
    "distributed.nanny.pre-spawn-environ": {},
    # Dask gives up for good on a worker that is down 15 s after any death, even an earlier one.
    "distributed.deploy.lost-worker-timeout": "3650d",
}


@contextmanager
def local_client(workers: int | None, memory_limit: str | int | None) -> Iterator["Client"]:
    """Start single-threaded worker processes, one per core unless told, and end them after."""
    with ExitStack() as stack:
        scratch = stack.enter_context(launcher())

        import dask
        from distributed import Client, LocalCluster

        from chipdask.cluster.spilling import MappedStore

        workers, limit = cluster_size(workers, memory_limit)
        patience = dask.config.get("chipdask.replacement-timeout", _REPLACEMENT_SECONDS)
        own = {"temporary-directory": scratch, "chipdask.replacement-timeout": patience}
        stack.enter_context(dask.config.set(_SETTINGS | own))
        stack.enter_context(restoring_environment())
        # Whatever ends the work reaches the client as an exception; the rest is noise.
        level = logging.WARNING if os.environ.get("CHIPDASK_DEBUG") else logging.CRITICAL + 1
        for handler in logging.getLogger("distributed").handlers:
            stack.callback(handler.setLevel, handler.level)
            handler.setLevel(level)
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
            data=(MappedStore, {"budget": int(_VALUES_SHARE * limit)}),
            preload=["chipdask.cluster.tidying"],
        )
        stack.callback(_stop, cluster)
        try:
            cluster.sync(_start, cluster, workers)
        except Exception as error:
            raise ChipdaskError(f"The local workers did not start: {error}") from error
        yield stack.enter_context(Client(cluster, direct_to_workers=True))


def cluster_size(workers: int | None, memory_limit: str | int | None) -> tuple[int, int]:
    """The number of workers and each one's limit in bytes, from what the user gave of the two."""
    from dask.system import CPU_COUNT
    from dask.utils import parse_bytes

    if workers is not None and workers < 1:
        raise InputError(f"{option('workers')} must be at least 1, not {workers}.")
    memory = available_memory()
    if memory_limit is None:
        workers = workers or max(1, min(CPU_COUNT, memory // (2 * _SMALLEST_LIMIT)))
        return workers, max(_SMALLEST_LIMIT, memory // workers)
    try:
        limit = parse_bytes(memory_limit)
    except ValueError:
        raise InputError(
            f"{option('memory_limit')} needs a size such as 4GB, not {memory_limit!r}."
        ) from None
    if limit < _SMALLEST_LIMIT:
        raise InputError(
            f"{option('memory_limit', memory_limit)} is too little for a worker to start. "
            f"Give at least {_SMALLEST_LIMIT // 10**6}MB."
        )
    return workers or max(1, min(CPU_COUNT, memory // limit)), limit


async def _start(cluster: Any, workers: int) -> None:
    cluster.scale(workers)
    await cluster


def _stop(cluster: Any) -> None:
    """Kill the workers outright: they hold nothing of value, and a busy one leaves slowly."""
    from chipdask.engine.dask_internals import kill_workers

    try:
        cluster.sync(kill_workers, cluster)
    finally:
        cluster.close()
