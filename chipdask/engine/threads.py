"""Keeping BLAS and OpenMP to one thread, since Dask already runs a task on every core."""

from contextlib import AbstractContextManager
from functools import cache
from typing import Any

from threadpoolctl import ThreadpoolController


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


def one_thread() -> AbstractContextManager[Any]:
    """Limit the native thread pools, and restore them on exit."""
    return _controller().limit(limits=1)
