"""Imported by the launcher, so that every worker is born with its libraries loaded."""

import atexit
import gc
import os
import shutil
from contextlib import suppress
from importlib import import_module

from chipdask.cluster.launcher import SCRATCH_VARIABLE
from chipdask.errors import ChipdaskError

_MODULES = (
    "chipdask.cluster.spilling",
    "chipdask.cluster.tidying",
    "chipdask.read.formats.parquet",
    "chipdask.read.formats.parquet_pages",
    "scipy.sparse",
    "chipdask.model.fitting",
)


def _prepare(scratch: str) -> None:
    # The launcher exits by itself only when the client was killed and could not clean up.
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    gc.disable()
    for module in _MODULES:
        with suppress(ImportError, ChipdaskError):  # the task that needs the module will report it
            import_module(module)
    with suppress(ImportError):  # Numba sets itself up on the first call of any kernel
        import_module("chipdask.engine.compiled").mix(0)
    gc.freeze()  # workers' collections then skip, and so never copy, the pages they share
    gc.enable()


if SCRATCH_VARIABLE in os.environ:
    _prepare(os.environ.pop(SCRATCH_VARIABLE))
