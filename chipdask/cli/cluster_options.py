"""The options that say where a command runs."""

import atexit
import functools
import gc
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from importlib import import_module
from types import ModuleType
from typing import Any

import click


def _put_off_numpy_tools() -> None:
    """SciPy copies all of NumPy's names, and so would import its Fortran and testing tools."""
    import numpy as np

    for name in ("f2py", "testing"):
        stand_in = ModuleType(f"numpy.{name}")
        vars(stand_in)["__getattr__"] = functools.partial(_attribute_of, stand_in.__name__)
        vars(np).setdefault(name, stand_in)


def _attribute_of(module: str, name: str) -> Any:
    return getattr(import_module(module), name)


@contextmanager
def _tuned_interpreter() -> Iterator[None]:
    """Settings that a command may make for its process, and a library call may not."""
    from chipdask.cluster.allocator import reuse_freed_memory
    from chipdask.cluster.launcher import restoring_environment

    reuse_freed_memory()
    # Or Python would spend a fifth of a second collecting the libraries' objects as it exits,
    # and a third of the imports' time on the same.
    atexit.register(gc.freeze)
    thresholds, interval = gc.get_threshold(), sys.getswitchinterval()
    gc.set_threshold(2_000_000)
    # A thread that leaves a kernel waits this long for one that is running Python.
    sys.setswitchinterval(2e-4)
    try:
        with restoring_environment():
            # Or OpenBLAS's threads would spin on every core for a while after it is loaded.
            os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
            yield
    finally:
        gc.freeze()  # With the next line, this marks all objects as old without looking at them.
        gc.unfreeze()
        gc.set_threshold(*thresholds)
        sys.setswitchinterval(interval)


def cluster_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the cluster options, and pass them on as `cluster`: keywords for `cluster.connect`."""

    @click.option(
        "--scheduler",
        metavar="ADDRESS",
        help="Run on this Dask scheduler, such as tcp://host:8786 or tls://host:8786.",
    )
    @click.option(
        "--workers",
        type=click.IntRange(min=1),
        metavar="N",
        help="Run on a local cluster of N processes. [default: threads, if the log fits in memory]",
    )
    @click.option(
        "--memory-limit", metavar="SIZE", help="Memory for each local worker, such as 4GB."
    )
    @functools.wraps(command)
    def with_cluster(
        *args: Any,
        scheduler: str | None,
        workers: int | None,
        memory_limit: str | None,
        **kwargs: Any,
    ) -> Any:
        from chipdask.cluster.launcher import launcher
        from chipdask.cluster.signals import cancel_on_signals

        cluster = {"scheduler": scheduler, "workers": workers, "memory_limit": memory_limit}
        with ExitStack() as stack:
            stack.enter_context(_tuned_interpreter())
            stack.enter_context(cancel_on_signals())
            if scheduler is None and (workers or memory_limit):
                stack.enter_context(launcher())  # now, so that its imports overlap the command's
            _put_off_numpy_tools()
            return command(*args, cluster=cluster, **kwargs)

    return with_cluster
