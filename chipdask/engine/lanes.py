"""Operations on several floats at once, in loops where Numba cannot find that form by itself.

Arrays are contiguous, positions count their elements flat, and no bound is checked.
"""

from typing import Any

import numba
from llvmlite import ir

from chipdask.engine.compiled import intrinsic

_FUSE = ("contract",)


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


@intrinsic
def recur_eight(typing_context: Any, values: Any, keep: Any, at: Any, last: Any) -> Any:
    """For eight places from `at`, `last = values[i] = values[i] + keep[i] * last`, in three rounds
    that each reach twice as far back. It returns the new `last`."""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        places = [lanes_at(context, builder, values, array, args[2], 8) for array in args[:2]]
        sums, kept = (builder.load(place, align=8) for place in places)
        lanes, lane = sums.type, ir.IntType(32)
        for reach in (1, 2, 4):
            back = ir.VectorType(lane, 8)([i - reach if i >= reach else 8 for i in range(8)])
            earlier = builder.shuffle_vector(sums, lanes(None), back)
            sums = builder.fadd(sums, builder.fmul(kept, earlier, flags=_FUSE), flags=_FUSE)
            kept = builder.fmul(kept, builder.shuffle_vector(kept, lanes([1.0] * 8), back))
        one = builder.insert_element(lanes(None), args[3], lane(0))
        carried = builder.shuffle_vector(one, one, ir.VectorType(lane, 8)(None))
        sums = builder.fadd(sums, builder.fmul(kept, carried, flags=_FUSE), flags=_FUSE)
        builder.store(sums, places[0], align=8)
        return builder.extract_element(sums, lane(7))

    if not values == keep == numba.float64[::1]:
        return None
    return numba.float64(values, keep, numba.int64, numba.float64), generate
