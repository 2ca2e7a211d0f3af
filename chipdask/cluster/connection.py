"""Choose where to run. Dask is imported only once a cluster is wanted."""

import functools
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from chipdask.cluster.local import local_client
from chipdask.cluster.memory import available_memory
from chipdask.cluster.remote import first_cause, remote_client
from chipdask.cluster.signals import cancel_on_signals
from chipdask.errors import ChipdaskError, InputError, option

if TYPE_CHECKING:
    from distributed import Client

# The peak of a fit on threads, which cannot spill to disk, with room for ids that are text.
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
            f"{option('workers')} and {option('memory_limit')} size a local cluster, so they "
            f"cannot go with {option('scheduler')}."
        )
    if scheduler is None and not local and estimated_rows * _BYTES_PER_ROW > available_memory():
        logger.info("The log may not fit in memory: starting a local cluster that spills to disk")
        local = True
    with cancel_on_signals():
        if scheduler is None and not local:
            yield None
            return
        cluster = local_client(workers, memory_limit) if local else remote_client(str(scheduler))
        with cluster as client, _explaining_losses():
            _relay_compiling(client)
            yield client


def _relay_compiling(client: "Client") -> None:
    from chipdask.engine.progress import COMPILING_TOPIC, announce_compiling

    once = functools.cache(announce_compiling)
    client.subscribe_topic(COMPILING_TOPIC, lambda _: once())


def _is_not_about_cancelled_work(record: logging.LogRecord) -> bool:
    import asyncio

    cancelled = record.exc_info and record.exc_info[0] is asyncio.CancelledError
    return not cancelled and "Client._gather" not in record.getMessage()


@contextmanager
def _explaining_losses() -> Iterator[None]:
    from concurrent.futures import CancelledError

    from distributed import KilledWorker
    from distributed.comm import CommClosedError

    from chipdask.engine.dask_internals import ClosedClientError, is_broken_shuffle

    try:
        yield
    except (KeyboardInterrupt, SystemExit):
        # Dask reports each task that was being awaited, as late as the program's exit.
        logging.getLogger("asyncio").addFilter(_is_not_about_cancelled_work)
        raise
    except KilledWorker as error:
        raise ChipdaskError(
            "Workers died again and again on the same task, most likely for lack of memory. "
            f"Give each worker more ({option('memory_limit')} on a local cluster)."
        ) from error
    except (CancelledError, ClosedClientError, CommClosedError) as error:
        # Closing the client will cancel its attempt to reconnect, which Dask reports too.
        logging.getLogger("distributed.client").addFilter(_is_not_about_cancelled_work)
        raise ChipdaskError(
            "The work was cancelled: the scheduler went away, restarted or lost its workers."
        ) from error
    except RuntimeError as error:
        if not is_broken_shuffle(error):
            raise
        raise ChipdaskError(
            f"The workers could not exchange their events: {first_cause(error)}. Check that each "
            "can reach the others at the address that it gave the scheduler."
        ) from error
