"""Use a cluster that someone else runs, after checking that it can do the work."""

import asyncio
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from chipdask import __version__
from chipdask.errors import ChipdaskError, InputError

if TYPE_CHECKING:
    from distributed import Client

_CONNECT_SECONDS = 10
_WORKER_SECONDS = 15

# Sent as text for `eval`: a function of ours could not be unpickled where chipdask is missing.
_ASK_VERSION = (
    "__import__('importlib.util').util.find_spec('chipdask')"
    " and getattr(__import__('chipdask'), '__version__', None)"
)


@contextmanager
def remote_client(address: str) -> Iterator["Client"]:
    """Connect, with TLS if Dask's configuration says so. Leaving releases all that was held."""
    import dask
    from dask.utils import parse_timedelta
    from distributed import Client

    patience = parse_timedelta(dask.config.get("chipdask.connect-timeout", _CONNECT_SECONDS))
    try:
        asyncio.run(asyncio.wait_for(_greet(checked_address(address), patience), patience + 1))
        client = Client(address, timeout=patience)
    except InputError:
        raise
    except Exception as error:
        raise ChipdaskError(
            f"Cannot reach a Dask scheduler at {address}: {_first_cause(error)}. Check the "
            "address, that the scheduler is running, and that both sides agree on TLS."
        ) from error
    with client:
        _await_a_worker(
            client, parse_timedelta(dask.config.get("chipdask.worker-timeout", _WORKER_SECONDS))
        )
        check_workers(client)
        yield client


def check_workers(client: "Client") -> None:
    """Raise `ChipdaskError` unless the scheduler and every worker have this version of chipdask.

    A cluster with no workers passes, since an adaptive one starts them only when given work.
    """
    answers = client.run(eval, _ASK_VERSION, {}, on_error="return")
    found = {
        f"worker {address}": answer
        for address, answer in answers.items()
        if not isinstance(answer, OSError)  # it died as we asked, and the scheduler will drop it
    }
    # The scheduler unpickles the graphs, so it needs the package too.
    found["the scheduler"] = client.run_on_scheduler(eval, _ASK_VERSION, {})
    wrong = {who: answer for who, answer in found.items() if answer != __version__}
    if wrong:
        who, answer = next(iter(wrong.items()))
        others = f" ({len(wrong) - 1} more of the cluster's processes differ too)"
        raise ChipdaskError(
            f"This is chipdask {__version__}, but {who} {_describe(answer)}"
            f"{others if len(wrong) > 1 else ''}. Install the same version on the scheduler and "
            "every worker."
        )


def _describe(answer: Any) -> str:
    if isinstance(answer, Exception):
        return f"cannot import chipdask ({answer})"
    return f"has chipdask {answer}" if answer else "does not have chipdask installed"


def checked_address(address: str) -> str:
    from distributed.comm import get_address_host_port

    try:
        get_address_host_port(address, strict=False)
    except (ValueError, NotImplementedError):
        raise InputError(
            f"--scheduler needs an address such as tcp://host:8786, not {address!r}."
        ) from None
    return address


async def _greet(address: str, seconds: float) -> None:
    """Dask waits for ever on a port that accepts and says nothing, so try the handshake first."""
    from distributed import Security
    from distributed.comm import connect

    comm = await connect(address, seconds, **Security().get_connection_args("client"))
    await comm.close()


def _await_a_worker(client: "Client", seconds: float) -> None:
    deadline = time.monotonic() + seconds
    while not client.nthreads():
        if time.monotonic() > deadline:
            raise ChipdaskError(
                f"The scheduler at {client.scheduler.address} has no workers after {seconds:g} s. "
                "Start some, or wait longer with DASK_CHIPDASK__WORKER_TIMEOUT=10m."
            )
        time.sleep(0.2)


def _first_cause(error: BaseException) -> str:
    while error.__cause__ is not None:
        error = error.__cause__
    return str(error).rstrip(".") or "it did not answer"
