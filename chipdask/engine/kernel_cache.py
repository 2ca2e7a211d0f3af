"""Numba's disk cache, made to notice a change in whatever is compiled into a kernel.

Numba looks only at the kernel's own file, although the machine code also holds the kernels that it
calls and the constants that it reads, wherever those are defined.
"""

import hashlib
import inspect
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

from chipdask.engine.kernel_loading import QuickLoading
from chipdask.engine.progress import announce_compiling

_stamps: dict[Callable[..., Any], bytes] = {}


def stamp(function: Callable[..., Any], options: str = "") -> None:
    """Record a compiled function's source file as it is on import, before any later edit."""
    source = b""
    with suppress(OSError):
        source = Path(inspect.getfile(function)).read_bytes()
    _stamps[function] = hashlib.sha256(source + options.encode()).digest()


def keep_on_disk(compiled: Any) -> None:
    """Cache a Numba function, if the install or the user's cache folder can be written."""
    with suppress(RuntimeError):
        compiled._cache = DependencyCache(compiled.py_func)
    # This imports other packages' extensions of Numba. A real compilation does so by itself.
    compiled._compilation_chain_init_hook = lambda: None


class DependencyCache(FunctionCache):
    """Keeps a kernel's machine code under a digest of all that went into it."""

    _impl_class = QuickLoading

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._function = function

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Numba's own first imports all that it could compile, which takes a tenth of a small fit.
        Finished code needs only the memory manager, and a compilation does the rest by itself."""
        rtsys.initialize(target_context)
        with suppress(OSError):
            return self._load_overload(sig, target_context)

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        digest = hashlib.sha256(b"\0".join(_ingredients(self._function, set())))
        return (*super()._index_key(sig, codegen), digest.hexdigest())


class _FirstCompilation(event.Listener):
    """Numba tells its listeners of each real compilation, and of no load from the cache."""

    announced = False

    def on_start(self, event: Any) -> None:
        if not self.announced and event.data["dispatcher"].py_func in _stamps:
            self.announced = True
            announce_compiling()

    def on_end(self, event: Any) -> None:
        pass


listener = _FirstCompilation()
event.register("numba:compile", listener)


def _ingredients(value: Any, seen: set[Any]) -> Iterator[bytes]:
    value = getattr(value, "__wrapped__", value)  # from a kernel or an intrinsic to its function
    if inspect.isfunction(value):
        if value in _stamps and value not in seen:
            seen.add(value)
            yield _stamps[value]
            for used in _used_by(value):
                yield from _ingredients(used, seen)
    elif isinstance(value, tuple):
        for item in value:
            yield from _ingredients(item, seen)
    elif isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode() + value.tobytes()
    elif isinstance(value, int | float | complex | str | bytes | np.generic | np.dtype):
        yield repr(value).encode()
    elif isinstance(value, type):
        yield repr((value.__name__, getattr(value, "_fields", ()))).encode()


def _used_by(function: Any) -> Iterator[Any]:
    """A function's defaults, closure and globals, with those written as `module.name`."""
    yield function.__defaults__
    yield from (cell.cell_contents for cell in function.__closure__ or ())
    names = sorted(set(_names(function.__code__)))
    package = function.__module__.partition(".")[0]
    scopes = [function.__globals__]
    for scope in scopes:
        for value in (scope[name] for name in names if name in scope):
            if not isinstance(value, ModuleType):
                yield value
            elif value.__name__.partition(".")[0] == package and not any(
                vars(value) is known for known in scopes
            ):
                scopes.append(vars(value))


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)
