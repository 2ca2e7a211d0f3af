"""Keeping BLAS and OpenMP to one thread, since Dask already runs a task on every core."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController

_lock = threading.Lock()
_inside = 0
_callers_blas: Any = None


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_thread() -> Iterator[None]:
    """Limit the native thread pools, and restore them on exit.

    BLAS often has one limit for the whole process, so a thread that enters second finds it at one,
    and would put that back. The last to leave therefore restores what the first found.
    """
    global _inside, _callers_blas
    own = ExitStack()
    with _lock:
        if not _inside:
            _callers_blas = _controller().select(user_api="blas").limit(limits=None)
        own.enter_context(_controller().limit(limits=1))
        _inside += 1
    try:
        yield
    finally:
        with _lock:
            _inside -= 1
            own.close()
            if not _inside:
                with _callers_blas:  # leaving it is what restores
                    pass
