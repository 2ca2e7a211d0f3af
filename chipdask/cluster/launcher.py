"""The process that local workers are forked from, and their scratch folder.

Importing the libraries is most of a worker's start-up. The launcher imports them once, on
another core while the client does its own imports, and each worker is then a cheap fork.
"""

import multiprocessing
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import forkserver
from typing import Any

from chipdask.cluster.allocator import ALLOCATOR_ENVIRONMENT

SCRATCH_VARIABLE = "CHIPDASK_SCRATCH"
START_METHOD = "forkserver" if "forkserver" in multiprocessing.get_all_start_methods() else "spawn"

# Each library reads its variable once, on import. Arrow follows OpenMP's.
WORKER_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    "NUMBA_NUM_THREADS": "1",
    "ARROW_DEFAULT_MEMORY_POOL": "system",  # so that there is one allocator
    **ALLOCATOR_ENVIRONMENT,
    "PYTHONHASHSEED": "6640",  # Dask's choice: every worker must hash alike
    "PYTHONSAFEPATH": "1",  # or a stray numpy.py in the working directory would be imported
}

_scratch: str | None = None


@contextmanager
def launcher() -> Iterator[str]:
    """Start the launcher unless an enclosing call has, and yield the scratch folder."""
    global _scratch
    if _scratch is not None:
        yield _scratch
        return
    with ExitStack() as stack:
        parent = os.environ.get("DASK_TEMPORARY_DIRECTORY")
        if parent:
            os.makedirs(parent, exist_ok=True)
        scratch = tempfile.mkdtemp(prefix="chipdask-", dir=parent or None)
        stack.callback(shutil.rmtree, scratch, ignore_errors=True)
        if START_METHOD == "forkserver":
            stack.enter_context(_fork_server(scratch))
        _scratch = scratch
        try:
            yield scratch
        finally:
            _scratch = None


@contextmanager
def restoring_environment() -> Iterator[None]:
    """Take back the variables that are set inside. The workers' would throttle this process."""
    before = dict(os.environ)
    try:
        yield
    finally:
        for name in os.environ.keys() - before.keys():
            del os.environ[name]
        os.environ.update(before)


@contextmanager
def _fork_server(scratch: str) -> Iterator[None]:
    # The standard library has no public way to stop its server.
    server: Any = forkserver._forkserver
    if server._forkserver_pid is not None:  # the program's own, so not ours to stop
        yield
        return
    try:
        with restoring_environment(), _children_ignore_ctrl_c():
            os.environ.update({**WORKER_ENVIRONMENT, SCRATCH_VARIABLE: scratch})
            forkserver.set_forkserver_preload(["chipdask.cluster.preload"])
            forkserver.ensure_running()
        yield
    finally:
        forkserver.set_forkserver_preload([])
        if server._forkserver_pid is not None:
            with suppress(OSError):
                os.kill(server._forkserver_pid, signal.SIGKILL)
                server._stop()


@contextmanager
def _children_ignore_ctrl_c() -> Iterator[None]:
    """Ctrl-C reaches the whole process group, and only the client should act on it."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    usual = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, usual)
