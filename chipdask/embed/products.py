"""The count matrix times a factor, with no task holding more than a panel of the factor's rows.

A factor comes in chunks, one for each tile's rows. Consecutive chunks make a *panel*, and each tile
is cut by column to match. The panels are taken in turn, so that a worker can drop one before it
gets the next. Entries are added in the same order as with one panel, so the result is the same.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from chipdask.embed import kernels
from chipdask.engine import Step, call
from chipdask.matrix import CountMatrix, Tile
from chipdask.matrix.kernels import next_columns

PANEL_BYTES, PANEL_SHARE = 2**29, 0.1
"""A panel has at most eight million nodes at the narrowest width, and this share of a slot's
memory. Each further panel costs a pass over all rows."""


@dataclass(frozen=True)
class Operator:
    """The count matrix under a weighting W, scaled on both sides by the root of a mass per node."""

    matrix: CountMatrix
    weights: np.ndarray
    """Per kind. Its type, float32 or float64, is the precision of the whole SVD."""
    transposed: np.ndarray
    mass: list[Step]
    """For each tile's rows."""
    noise: float = 0.0
    """If known, the singular value that chance alone would reach."""
    diagonal: float = 0.0
    """The weight of each node with itself."""


@dataclass(frozen=True)
class _Partial:
    sums: np.ndarray
    """(rows, width): over the columns of the panels so far."""
    cursor: np.ndarray
    """(rows,): each row's first entry after those."""

    def __sizeof__(self) -> int:
        return self.sums.nbytes + self.cursor.nbytes


def times(
    operator: Operator,
    weights: np.ndarray,
    factor: list[Step],
    width: int,
    gain: float = 1.0,
    before: list[Step] | None = None,
) -> list[Step]:
    """`gain * operator @ factor - before`, in chunks."""
    matrix, engine = operator.matrix, operator.matrix.engine
    earlier: Sequence[Step | None] = before or [None for _ in factor]
    ends = list(zip(operator.mass, earlier, strict=True))
    row_bytes, room = width * weights.itemsize, min(PANEL_BYTES, PANEL_SHARE * engine.memory)
    panels = _panels(matrix.first_rows, int(room) // row_bytes)
    if len(panels) == 1:
        rows = zip(matrix.tiles, _for_each_tile(matrix, factor), ends, strict=True)
        given = (weights, operator.diagonal, gain)
        return [call(_product, tile, whole, *given, *end) for tile, whole, end in rows]

    factor = engine.hold(factor)
    sums = [call(_begin, *row, operator.diagonal) for row in zip(matrix.tiles, factor, strict=True)]
    for low, high in panels:
        parts = zip(matrix.tiles, sums, _for_each_tile(matrix, factor[low:high]), strict=True)
        sums = [call(_add_panel, *part, weights, int(matrix.first_rows[low])) for part in parts]
        if high == len(factor):
            sums = [call(_end, part, gain, *end) for part, end in zip(sums, ends, strict=True)]
        sums = engine.hold(sums)
    return sums


def _panels(first_rows: np.ndarray, most_rows: int) -> list[tuple[int, int]]:
    """Runs of tiles with at most so many rows, or of one tile."""
    edges = [0]
    for tile in range(1, len(first_rows) - 1):
        if first_rows[tile + 1] - first_rows[edges[-1]] > most_rows:
            edges.append(tile)
    return list(pairwise([*edges, len(first_rows) - 1]))


def _for_each_tile(matrix: CountMatrix, chunks: list[Step]) -> list[Step]:
    """The chunks as one array on each tile's worker. Every worker makes its own, as it has a share
    of them already, and would otherwise wait for another."""
    homes = matrix.engine.homes(matrix.tiles)
    beside = dict(zip(homes, matrix.tiles, strict=True))
    joined = {home: call(_joined, chunks, tile) for home, tile in beside.items()}
    return [joined[home] for home in homes]


def _joined(chunks: list[np.ndarray], _beside: Tile) -> np.ndarray:
    """One array whose rows start on cache lines, which halves the lines that a product fetches.

    The tile only draws the task to its worker.
    """
    first = chunks[0]
    if len(chunks) == 1 and not first.ctypes.data % 64:
        return first
    memory = np.empty(sum(chunk.nbytes for chunk in chunks) + 64, np.uint8)
    rows = memory[-memory.ctypes.data % 64 :][: len(memory) - 64].view(first.dtype)
    return np.concatenate(chunks, out=rows.reshape(-1, first.shape[1]))


def _product(
    tile: Tile,
    factor: np.ndarray,
    weights: np.ndarray,
    diagonal: float,
    gain: float,
    mass: np.ndarray,
    before: np.ndarray | None,
) -> np.ndarray:
    own = factor[tile.first : tile.first + tile.n_rows]
    out, gains = np.empty_like(own), (gain / mass).astype(mass.dtype, copy=False)
    less = out[:0] if before is None else before
    kernels.multiply(*tile.arrays, weights, factor, own, diagonal, gains, less, out)
    return out


def _begin(tile: Tile, own: np.ndarray, diagonal: float) -> _Partial:
    return _Partial(own * own.dtype.type(diagonal), tile.starts[:-1])


def _add_panel(
    tile: Tile, partial: _Partial, panel: np.ndarray, weights: np.ndarray, first: int
) -> _Partial:
    *entries, cursor = next_columns(*tile.arrays, partial.cursor, first, first + len(panel))
    out, ones = np.empty_like(partial.sums), np.ones(tile.n_rows, panel.dtype)
    kernels.multiply(*entries, weights, panel, partial.sums, 1.0, ones, out[:0], out)
    return _Partial(out, cursor)


def _end(partial: _Partial, gain: float, mass: np.ndarray, before: np.ndarray | None) -> np.ndarray:
    out = partial.sums * (gain / mass).astype(mass.dtype, copy=False)[:, None]
    return out if before is None else np.subtract(out, before, out=out)
