"""Every use of a part of Dask that it does not document, and so may move.

Dask's peer-to-peer shuffle is public only for dataframes, where it copies each record a dozen times
and always through the disk. `_Run` plugs parcels into the same machinery, as Dask's own rechunking
does for arrays.
"""

import asyncio
import uuid
from collections.abc import Generator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask
import numpy as np
from dask.task_spec import Task, TaskRef
from dask.typing import Key

from chipdask.engine.graph import Step, call
from chipdask.engine.parcels import Inbox, Parcels
from chipdask.errors import ChipdaskError

try:
    from distributed.client import ClosedClientError as ClosedClientError
    from distributed.shuffle._core import (
        P2PBarrierTask,
        ShuffleId,
        ShuffleRun,
        ShuffleSpec,
        barrier_key,
        get_worker_plugin,
        handle_transfer_errors,
        handle_unpack_errors,
        p2p_barrier,
    )
    from distributed.shuffle._exceptions import P2PConsistencyError
    from distributed.shuffle._limiter import ResourceLimiter
except ImportError as error:
    raise ChipdaskError(
        f"Dask {dask.__version__} has moved a part that chipdask needs on a cluster ({error}). "
        "Install a newer chipdask or an older Dask, or run on threads."
    ) from error

# Shares of a worker's memory. Dask cannot spill either, and starts to spill the rest at 0.6.
INBOX_SHARE = 0.2
OUTBOX_SHARE = 1 / 16
UNLIMITED_MEMORY = 4 * 2**30
"""What a worker without a memory limit is taken to have."""


def shuffle(sources: Sequence[Step], n_destinations: int) -> list[Step]:
    """`exchange`, from worker to worker."""
    name = ShuffleId(uuid.uuid4().hex)
    sent = [call(_shuffle_transfer, source, name, i) for i, source in enumerate(sources)]
    key, spec = barrier_key(name), _Spec(name, disk=False, n_destinations=n_destinations)
    task = P2PBarrierTask(key, p2p_barrier, name, *(TaskRef(s.key) for s in sent), spec=spec)
    barrier = Step(key, {key: task}, tuple(sent))
    return [call(_shuffle_receive, name, barrier, d) for d in range(n_destinations)]


def barriers(graph: Mapping[Key, Any]) -> set[Key]:
    """The task in the middle of each shuffle, which all its receivers wait for."""
    return {key for key, task in graph.items() if isinstance(task, P2PBarrierTask)}


def receivers(graph: Mapping[Key, Any], workers: Sequence[str]) -> dict[Key, str]:
    """The worker that each reader of a shuffle will have to run on, unless some come or go.

    Dask finds that out by trying a reader anywhere. Ours are fused with long calls, so a worker
    would run dry while its own still wait for their try in another's queue.
    """
    # A user's dataframe may bring shuffles of its own, which are left to Dask.
    shuffles, homes = {key for key in barriers(graph) if isinstance(graph[key].spec, _Spec)}, {}
    for key, task in graph.items():
        if workers and isinstance(task, Task) and shuffles & task.dependencies:
            while task.func is not _shuffle_receive:
                task = next(
                    a for a in task.args if isinstance(a, Task) and shuffles & a.dependencies
                )
            _, barrier, destination = task.args
            homes[key] = graph[barrier.key].spec.pick_worker(destination, workers)
    return homes


def is_broken_shuffle(error: BaseException) -> bool:
    """Whether Dask gave up on a shuffle, for a reason that is `error` or its cause."""
    wrapped = type(error) is RuntimeError and str(error).startswith("P2P ")
    return wrapped or isinstance(error, P2PConsistencyError)


def _shuffle_transfer(parcels: Parcels, name: ShuffleId, source: int) -> int:
    with handle_transfer_errors(name):
        run = get_worker_plugin().get_or_create_shuffle(name)
        run_id = run.add_partition(parcels, source)
    assert isinstance(run, _Run)
    run.inbox.check()
    return run_id


def _shuffle_receive(name: ShuffleId, run_id: int, destination: int) -> list[np.ndarray]:
    with handle_unpack_errors(name):
        runs = get_worker_plugin().get_output_partition(name, run_id, destination)
    if isinstance(runs, ChipdaskError):
        raise runs
    return runs


@dataclass(frozen=True)
class _Spec(ShuffleSpec[int]):
    n_destinations: int

    @property
    def output_partitions(self) -> Generator[int, None, None]:
        yield from range(self.n_destinations)

    def pick_worker(self, partition: int, workers: Sequence[str]) -> str:
        """Each worker takes a range of destinations, which is one slice of every source."""
        return sorted(workers)[len(workers) * partition // self.n_destinations]

    def create_run_on_worker(
        self, run_id: int, span_id: str | None, worker_for: dict[int, str], plugin: Any
    ) -> "_Run":
        return _Run(self.id, run_id, span_id, worker_for, plugin)


class _Run(ShuffleRun[int, Any]):
    """One worker's part in one attempt at a shuffle."""

    def __init__(
        self, name: ShuffleId, run_id: int, span: str | None, owners: dict[int, str], plugin: Any
    ) -> None:
        worker = plugin.worker
        memory = worker.memory_manager.memory_limit or UNLIMITED_MEMORY
        folder = Path(worker.local_directory, f"shuffle-{name}-{run_id}")
        super().__init__(
            id=name,
            run_id=run_id,
            span_id=span,
            local_address=worker.address,
            directory=str(folder),
            executor=plugin._executor,
            rpc=worker.rpc,
            digest_metric=worker.digest_metric,
            scheduler=worker.scheduler,
            memory_limiter_disk=ResourceLimiter(None),
            # Dask's own limit is a gigabyte, whatever the worker has.
            memory_limiter_comms=ResourceLimiter(int(OUTBOX_SHARE * memory), "p2p-comms-limiter"),
            disk=False,
            loop=worker.loop,
        )
        self.inbox = Inbox(folder, INBOX_SHARE * memory)
        self._owners = owners
        self._ranges: dict[str, tuple[int, int]] = {}
        for destination, owner in sorted(owners.items()):
            self._ranges[owner] = self._ranges.get(owner, (destination,))[0], destination + 1

    def _get_assigned_worker(self, i: int) -> str:
        return self._owners[i]

    def _shard_partition(self, data: Parcels, partition_id: int) -> dict[str, tuple[int, Any]]:
        slices = {owner: data.for_range(*span) for owner, span in self._ranges.items()}
        if (own := slices.pop(self.local_address, None)) is not None:
            # A view would keep the other workers' records in memory too.
            records = own.records.copy() if slices else own.records
            self.inbox.add(partition_id, Parcels(records, own.bounds))
        return {owner: (partition_id, (p.records, p.bounds)) for owner, p in slices.items()}

    async def _receive(self, data: list[tuple[int, Any]]) -> None:
        for source, arrays in data:
            await self.offload(self.inbox.add, source, Parcels(*arrays))

    def _get_output_partition(self, partition_id: int, key: Key, **kwargs: Any) -> Any:
        try:
            runs = self.inbox.runs(partition_id - self._ranges[self.local_address][0])
        except ChipdaskError as error:
            return error  # If it were raised, Dask would bury it under an error of its own.
        finally:
            self.raise_if_closed()  # and emptied, while it was being read
        return runs

    async def close(self) -> None:
        await super().close()
        self.inbox.close()

    def read(self, path: Path) -> Any:
        raise AssertionError("Dask's own buffers stay empty.")

    def deserialize(self, buffer: Any) -> Any:
        raise AssertionError("Dask's own buffers stay empty.")


async def kill_workers(cluster: Any) -> None:
    """End a local cluster's worker processes at once, and for good."""

    async def kill(nanny: Any) -> None:
        nanny.close_gracefully()  # or it would start a replacement
        with suppress(AttributeError, AssertionError, ValueError):  # not started, or already dead
            await nanny.process.running.wait()  # a replacement may be on its way
            worker = nanny.process.process
            await worker.kill()
            await worker.join()  # It takes a while if the worker is deleting gigabytes.

    await asyncio.gather(*map(kill, cluster.workers.values()))


class WorkerMemory:
    """A worker's memory, as its own process sees it."""

    def __init__(self, worker: Any) -> None:
        self._worker, self._manager = worker, worker.memory_manager
        self._pause_fraction = self._manager.memory_pause_fraction

    @property
    def used(self) -> float:
        """As a share of the limit."""
        return self._worker.monitor.get_process_memory() / self._manager.memory_limit

    @property
    def stuck(self) -> bool:
        """Whether the worker is paused, with no task to finish and no value to spill."""
        worker = self._worker
        busy = worker.state.executing_count or getattr(worker.data, "fast", None)
        return worker.status.name == "paused" and not busy

    def allow_pausing(self, allowed: bool) -> None:
        self._manager.memory_pause_fraction = self._pause_fraction if allowed else 1.0
