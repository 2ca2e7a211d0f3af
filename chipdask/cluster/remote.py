"""Use a cluster that someone else runs, after checking that it can do the work."""

import asyncio
import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from chipdask.errors import ChipdaskError, InputError, option

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 15
# Workers that were started together arrive within this of each other. Any others are still queued.
_STRAGGLER_SECONDS = 30

logger = logging.getLogger("chipdask")


@contextmanager
def remote_client(address: str) -> Iterator["Client"]:
    """Connect, with TLS if Dask's configuration says so. Leaving releases all that was held."""
    import dask
    from dask.utils import parse_timedelta
    from distributed import Client

    from chipdask.engine.workers import check_workers

    patience = parse_timedelta(dask.config.get("chipdask.connect-timeout", _CONNECT_SECONDS))
    try:
        asyncio.run(asyncio.wait_for(_greet(checked_address(address), patience), patience + 1))
        client = Client(address, timeout=patience)
    except InputError:
        raise
    except Exception as error:
        raise ChipdaskError(
            f"Cannot reach a Dask scheduler at {address}: {first_cause(error)}. Check the "
            "address, that the scheduler is running, and that both sides agree on TLS."
        ) from error
    with client:
        _await_workers(
            client,
            int(dask.config.get("chipdask.expected-workers", 1)),
            parse_timedelta(dask.config.get("chipdask.worker-timeout", _WORKER_SECONDS)),
        )
        check_workers(client)
        yield client


def checked_address(address: str) -> str:
    from distributed.comm import get_address_host_port

    try:
        get_address_host_port(address, strict=False)
    except (ValueError, NotImplementedError):
        raise InputError(
            f"{option('scheduler')} needs an address such as tcp://host:8786, not {address!r}."
        ) from None
    return address


async def _greet(address: str, seconds: float) -> None:
    """Dask waits for ever on a port that accepts and says nothing, so try the handshake first."""
    from distributed import Security
    from distributed.comm import connect

    comm = await connect(address, seconds, **Security().get_connection_args("client"))
    await comm.close()


def _await_workers(client: "Client", expected: int, seconds: float) -> None:
    """Wait for one worker, and then for the rest of those expected while they keep coming."""
    deadline, most = time.monotonic() + seconds, 0
    while (present := len(client.nthreads())) < max(1, expected):
        if present > most:
            deadline, most = time.monotonic() + min(seconds, _STRAGGLER_SECONDS), present
        if time.monotonic() > deadline:
            if not present:
                raise ChipdaskError(
                    f"The scheduler at {client.scheduler.address} has no workers after "
                    f"{seconds:g} s. Start some, or wait longer with "
                    "DASK_CHIPDASK__WORKER_TIMEOUT=10m."
                )
            logger.info("Starting with %d of the %d workers expected", present, expected)
            return
        time.sleep(0.2)


def first_cause(error: BaseException) -> str:
    while error.__cause__ is not None:
        error = error.__cause__
    return str(error).rstrip(".") or "it did not answer"
