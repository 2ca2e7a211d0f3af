"""Whether a cluster's workers can do the work, and whether any are left."""

import asyncio
import time
from contextlib import suppress
from math import inf
from typing import Any, NoReturn
from weakref import WeakSet

import dask
from dask.utils import parse_timedelta
from distributed import Client

from chipdask import __version__
from chipdask.errors import ChipdaskError

REPLACEMENT_SECONDS = 300
"""How long to go without any worker: enough for a container or a cloud machine to come back."""
WATCH_SECONDS = 1.0
UNSEEN_MEMORY = 2**30
"""What a thread is taken to have while a cluster has no worker to ask."""

# Sent as text for `eval`: a function of ours could not be unpickled where chipdask is missing.
_ASK_VERSION = (
    "__import__('importlib.util').util.find_spec('chipdask')"
    " and getattr(__import__('chipdask'), '__version__', None)"
)

_checked: WeakSet[Client] = WeakSet()
_had_workers: WeakSet[Client] = WeakSet()


def count_threads(client: Client) -> int:
    """How many tasks the cluster runs at once now. On first sight it is checked."""
    check_workers(client)
    threads = sum(client.nthreads().values())
    if threads:
        _had_workers.add(client)
    return threads


def memory_per_thread(client: Client) -> float:
    """Bytes, on the worker that has least. Infinite if none has a limit."""
    workers = client.scheduler_info(n_workers=-1)["workers"].values()
    return min(((w["memory_limit"] or inf) / w["nthreads"] for w in workers), default=UNSEEN_MEMORY)


def check_workers(client: Client) -> None:
    """Raise `ChipdaskError` unless the scheduler and every worker have this version of chipdask.

    A cluster with no workers passes, since an adaptive one starts them only when given work.
    """
    if client in _checked:
        return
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
    _checked.add(client)


def _describe(answer: Any) -> str:
    if isinstance(answer, Exception):
        return f"cannot import chipdask ({answer})"
    return f"has chipdask {answer}" if answer else "does not have chipdask installed"


async def fail_without_workers(client: Client) -> NoReturn:
    """Raise `ChipdaskError` once a cluster that had workers has been without them for too long."""
    patience = parse_timedelta(dask.config.get("chipdask.replacement-timeout", REPLACEMENT_SECONDS))
    last_seen = time.monotonic()
    while True:
        await asyncio.sleep(WATCH_SECONDS)
        with suppress(OSError):  # If the scheduler itself is gone, Dask cancels the work.
            if await client.nthreads():
                _had_workers.add(client)
                last_seen = time.monotonic()
            elif client in _had_workers and time.monotonic() - last_seen > patience:
                raise ChipdaskError(
                    f"Every worker was lost, and none came back in {patience:g} s. See the "
                    "workers' logs, or wait longer with DASK_CHIPDASK__REPLACEMENT_TIMEOUT=1h."
                )
