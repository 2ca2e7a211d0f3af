"""How kernels are compiled, and the few machine operations that Numba does not offer."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import extending

from chipdask.engine.kernel_cache import keep_on_disk, stamp

# Sums may be reordered, so that they use vector instructions. NaN and infinity keep their meaning.
_REORDER = {"reassoc", "contract"}


def _compiler(**options: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    settings: dict[str, Any] = {"nogil": True, "error_model": "numpy", **options}

    def compile_lazily(function: Callable[..., Any]) -> Callable[..., Any]:
        compiled = numba.njit(**settings)(function)
        stamp(function, repr(settings | {"fastmath": sorted(settings.get("fastmath", ()))}))
        keep_on_disk(compiled)
        return compiled

    return compile_lazily


kernel = _compiler()
vector_kernel = _compiler(fastmath=_REORDER)
fused_kernel = _compiler(fastmath={"contract"})


def intrinsic(function: Callable[..., Any]) -> Callable[..., Any]:
    """Numba's `intrinsic`, such that the kernels that use it follow a change in its file."""
    stamp(function)
    return extending.intrinsic(function)


@kernel
def mix(value: int) -> np.uint64:
    """Scramble 64 bits (the SplitMix64 finaliser)."""
    bits = np.uint64(value)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@kernel
def pair_hash(low: int, high: int) -> np.uint64:
    """64 well-mixed bits for a pair of integers."""
    return mix(np.uint64(low) * np.uint64(0x9E3779B97F4A7C15) + mix(np.uint64(high) + np.uint64(1)))


@kernel
def pair_lot(low: int, high: int) -> float:
    """A number in [0, 1) for a pair of nodes, for samples that do not depend on the sharding."""
    return float(pair_hash(high, low) >> np.uint64(11)) * 2.0**-53


def _bit_cast(source: Any, target: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.bitcast(args[0], context.get_value_type(target))

    return target(source), generate


@intrinsic
def bits_of(typing_context: Any, value: Any) -> Any:
    """The bits of a float64 as an int64."""
    return _bit_cast(numba.float64, numba.int64)


@intrinsic
def float_of(typing_context: Any, bits: Any) -> Any:
    """The float64 with these bits."""
    return _bit_cast(numba.int64, numba.float64)


@intrinsic
def prefetch(typing_context: Any, array: Any, position: Any) -> Any:
    """Ask for the cache line that holds a contiguous array's element, counted flat."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        data = context.make_array(signature.args[0])(context, builder, args[0]).data
        byte_pointer, int32 = ir.IntType(8).as_pointer(), ir.IntType(32)
        address = builder.bitcast(builder.gep(data, [args[1]]), byte_pointer)
        shape = ir.FunctionType(ir.VoidType(), [byte_pointer, int32, int32, int32])
        function = builder.module.declare_intrinsic("llvm.prefetch", [byte_pointer], shape)
        builder.call(function, [address, int32(0), int32(3), int32(1)])

    return numba.void(array, numba.int64), generate
