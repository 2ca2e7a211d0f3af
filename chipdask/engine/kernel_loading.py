"""Loading a cached kernel with no more than it takes to call it, in about half of Numba's own time.

This rests on how Numba stores a kernel, which it does not document. One that is stored in any other
way is left to Numba.
"""

from functools import cache, partial
from typing import Any

from llvmlite import binding, ir
from numba.core.caching import CompileResultCacheImpl
from numba.core.codegen import CPUCodeLibrary
from numba.core.environment import Environment
from numba.core.funcdesc import FunctionDescriptor

_LINKING = "_get_module_for_linking"


class QuickLoading(CompileResultCacheImpl):
    def reduce(self, compiled: Any) -> Any:
        """Leave out the empty scopes of Numba's own helpers, as loading one imports its module."""
        *rest, scopes = stored = super().reduce(compiled)
        if isinstance(scopes, tuple) and all(isinstance(one, Environment) for one in scopes):
            return (*rest, tuple(filter(_is_needed, scopes)))
        return stored

    def rebuild(self, target_context: Any, stored: Any) -> Any:
        """Put off reading the bitcode, which only the compilation of a caller needs."""
        match stored:
            case ((name, "object", (code, bitcode)), FunctionDescriptor() as entry, *rest):
                if hasattr(CPUCodeLibrary, _LINKING):
                    library = name, "object", (code, _entry_points(entry))
                    loaded = super().rebuild(target_context, (library, entry, *rest))
                    vars(loaded.library)[_LINKING] = cache(partial(binding.parse_bitcode, bitcode))
                    return loaded
        return super().rebuild(target_context, stored)


def _is_needed(scope: Environment) -> bool:
    return bool(scope.consts) or not scope.globals["__name__"].startswith("numba.")


def _entry_points(entry: FunctionDescriptor) -> bytes:
    """Bitcode that only defines the names which Numba may look up in the machine code."""
    module, byte = ir.Module(), ir.IntType(8)
    wrappers = entry.llvm_cpython_wrapper_name, entry.llvm_cfunc_wrapper_name
    for name in (entry.llvm_func_name, *wrappers):
        ir.GlobalVariable(module, byte, name).initializer = byte(0)
    return binding.parse_assembly(str(module)).as_bitcode()
