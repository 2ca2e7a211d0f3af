"""Choose where to run. Dask is imported only once a cluster is wanted."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from chipdask.cluster.local import local_client
from chipdask.cluster.memory import available_memory
from chipdask.cluster.remote import remote_client
from chipdask.cluster.signals import cancel_on_signals
from chipdask.errors import ChipdaskError, InputError

if TYPE_CHECKING:
    from distributed import Client

# The peak of a fit on threads, which cannot spill to disk.
_BYTES_PER_ROW = 40

logger = logging.getLogger("chipdask")


@contextmanager
def connect(
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    memory_limit: str | int | None = None,
    estimated_rows: int = 0,
) -> Iterator["Client | None"]:
    """Yield the default Dask client for the work inside, or None if it is to run on threads.

    Parameters
    ----------
    scheduler
        The address of a running scheduler. Its cluster is checked, and left as it was found.
    workers, memory_limit
        Either one starts a local cluster of single-threaded workers. The limit is per worker.
    estimated_rows
        With no other option, a log too large for memory gets a local cluster, which can spill.
    """
    local = workers is not None or memory_limit is not None
    if scheduler is not None and local:
        raise InputError(
            "--workers and --memory-limit size a local cluster, so they cannot go with --scheduler."
        )
    if scheduler is None and not local and estimated_rows * _BYTES_PER_ROW > available_memory():
        logger.info("The log may not fit in memory: starting a local cluster that spills to disk")
        local = True
    with cancel_on_signals():
        if scheduler is not None:
            with remote_client(scheduler) as client, _explaining_losses():
                yield client
        elif local:
            with local_client(workers, memory_limit) as client, _explaining_losses():
                yield client
        else:
            yield None


def _is_not_about_cancelled_work(record: logging.LogRecord) -> bool:
    return "Client._gather" not in record.getMessage()


@contextmanager
def _explaining_losses() -> Iterator[None]:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker
    from distributed.client import ClosedClientError
    from distributed.comm import CommClosedError
    from distributed.shuffle._exceptions import P2POutOfDiskError

    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        # Dask reports each task that was being awaited, as late as the program's exit.
        logging.getLogger("asyncio").addFilter(_is_not_about_cancelled_work)
        raise
    except KilledWorker as error:
        raise ChipdaskError(
            "Workers died again and again on the same task, most likely for lack of memory. "
            "Give each worker more (--memory-limit on a local cluster)."
        ) from error
    except P2POutOfDiskError as error:
        raise ChipdaskError(
            "A worker's disk is full, so the shuffle cannot spill. Free some space, or set "
            "DASK_TEMPORARY_DIRECTORY for the workers to a folder on a larger disk."
        ) from error
    except (CancelledError, ClosedClientError, CommClosedError) as error:
        raise ChipdaskError(
            "The work was cancelled: the scheduler went away, restarted or lost its workers."
        ) from error
