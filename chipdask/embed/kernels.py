"""The sparse matrix product, which is most of the SVD's time.

Factors are a multiple of LANES columns wide, so that a row's partial sum stays in a vector register
while the rows that it adds are prefetched. Numba cannot find that form by itself.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import models, register_model

from chipdask.engine.compiled import intrinsic, kernel, prefetch
from chipdask.engine.lanes import lanes_at

LANES = 16
_AHEAD = 128
"""Cache lines on their way at once. Where memory is slow to answer, 24 take twice as long."""


class _Lanes(numba.types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        element = manager.lookup(lanes.dtype).get_value_type()
        super().__init__(manager, lanes, ir.VectorType(element, LANES))


@intrinsic
def _zero(typing_context: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.get_value_type(signature.return_type)(None)

    return _Lanes(array.dtype)(array), generate


@intrinsic
def _add(typing_context: Any, lanes: Any, weight: Any, array: Any, position: Any) -> Any:
    """lanes + weight * array.flat[position : position + LANES]"""

    def generate(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values = builder.load(lanes_at(context, builder, array, args[2], args[3], LANES), align=4)
        first = builder.insert_element(values.type(None), args[1], ir.IntType(32)(0))
        weights = builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), LANES)(None))
        return builder.fadd(args[0], builder.fmul(weights, values))

    return lanes(lanes, array.dtype, array, numba.int64), generate


@intrinsic
def _store(typing_context: Any, lanes: Any, array: Any, position: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[0], lanes_at(context, builder, array, args[1], args[2], LANES), align=4)

    return numba.void(lanes, array, numba.int64), generate


@kernel
def multiply(
    starts: np.ndarray,
    column: np.ndarray,
    kind: np.ndarray,
    weights: np.ndarray,
    factor: np.ndarray,
    own: np.ndarray,
    diagonal: float,
    gain: np.ndarray,
    before: np.ndarray,
    out: np.ndarray,
) -> None:
    """out = gain[row] * (matrix @ factor + diagonal * own), less `before` unless that is empty."""
    width, last = factor.shape[1], np.uint64(len(column) - 1)
    ahead = np.uint64(max(_AHEAD * 64 // (width * factor.itemsize), 24))
    for row in range(len(starts) - 1):
        for lane in range(0, width, LANES):
            place = row * width + lane
            lanes = _add(_zero(factor), diagonal, own, place)
            for entry in range(np.uint64(starts[row]), np.uint64(starts[row + 1])):
                soon = column[min(entry + ahead, last)] * width + lane
                prefetch(factor, soon)
                if factor.itemsize == 8:  # The lanes then fill two cache lines.
                    prefetch(factor, soon + LANES // 2)
                lanes = _add(lanes, weights[kind[entry]], factor, column[entry] * width + lane)
            _store(lanes, out, place)
            lanes = _add(_zero(factor), gain[row], out, place)
            if len(before):
                lanes = _add(lanes, -1, before, place)
            _store(lanes, out, place)


@kernel
def squared_residuals(
    image: np.ndarray, vectors: np.ndarray, values: np.ndarray, mass: np.ndarray
) -> np.ndarray:
    """Per column, the sum over rows of mass * (image - values * vectors)^2."""
    sums = np.zeros(len(values))
    for row in range(len(mass)):
        for lane in range(len(values)):
            sums[lane] += mass[row] * (image[row, lane] - values[lane] * vectors[row, lane]) ** 2
    return sums
