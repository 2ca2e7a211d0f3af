"""Operations on several floats at once, in loops where Numba cannot find that form by itself.

Arrays are contiguous, positions count their elements flat, and no bound is checked.
"""

from typing import Any

import numba
from llvmlite import ir

from chipdask.engine.compiled import intrinsic


def lanes_at(context: Any, builder: Any, kind: Any, array: Any, position: Any, width: int) -> Any:
    """The code for a pointer to so many elements, as one vector."""
    data = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(context.get_value_type(kind.dtype), width)
    return builder.bitcast(builder.gep(data, [position]), vector.as_pointer())


def _updating(width: int, adding: bool, target: Any, source: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        to = lanes_at(context, builder, target, args[0], args[1], width)
        values = builder.load(lanes_at(context, builder, source, args[2], args[3], width), align=8)
        if adding:
            values = builder.fadd(builder.load(to, align=8), values)
        builder.store(values, to, align=8)

    if not all(kind.dtype == numba.float64 and kind.layout == "C" for kind in (target, source)):
        return None
    return numba.void(target, numba.int64, source, numba.int64), generate


@intrinsic
def add_four(typing_context: Any, target: Any, at: Any, source: Any, first: Any) -> Any:
    """target.flat[at : at + 4] += source.flat[first : first + 4]"""
    return _updating(4, True, target, source)


@intrinsic
def copy_eight(typing_context: Any, target: Any, at: Any, source: Any, first: Any) -> Any:
    """target.flat[at : at + 8] = source.flat[first : first + 8]"""
    return _updating(8, False, target, source)
