"""Settings for glibc's allocator. With another C library they do nothing.

Each task frees what the next one needs, and fresh pages from the system cost a fifth of a shuffle.
So arrays come from the heap, up to the largest size that glibc allows, and it is slow to shrink.
With one arena, all that is freed can be reused or handed back.
"""

import ctypes
import os
from contextlib import suppress

_SETTINGS = (  # the variable, its number for `mallopt`, and the value
    ("MALLOC_ARENA_MAX", -8, 1),
    ("MALLOC_MMAP_THRESHOLD_", -3, 2**25),
    ("MALLOC_TRIM_THRESHOLD_", -1, 2**30),
)
ALLOCATOR_ENVIRONMENT = {name: str(value) for name, _, value in _SETTINGS}
"""For a process that is still to start."""


def reuse_freed_memory() -> None:
    """The same for this process, for good, but for what the user has set."""
    for name, number, value in _SETTINGS:
        if name not in os.environ:
            _call("mallopt", number, value)


def hand_back_free_memory() -> None:
    _call("malloc_trim", 0)


def _call(function: str, *args: int) -> None:
    with suppress(AttributeError, OSError, TypeError):
        library = ctypes.CDLL(None)
        if hasattr(library, "gnu_get_libc_version"):
            getattr(library, function)(*args)
