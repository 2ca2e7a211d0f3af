"""pandas, Dask and Arrow tables that the caller already holds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
import pyarrow as pa

from chipdask.read.batch import Batch
from chipdask.read.cells import spell
from chipdask.read.cleaning import read_pieces
from chipdask.read.table import PART_ROWS, SAMPLE_ROWS, Piece, Rows, Rules, Table, whole


class FrameTable(Table):
    """A pandas frame. Named levels of its index, or an index of times, count as last columns."""

    name = "the frame"
    format = "pandas"

    def __init__(self, frame: pd.DataFrame) -> None:
        self._columns = _columns(frame)
        self.names = [name if isinstance(name, str) else "" for name, _ in self._columns]

    def sample(self, position: int) -> pa.Array:
        return _to_arrow(self._columns[position][1].iloc[:SAMPLE_ROWS])

    def pieces(self, positions: tuple[int, ...], rules: Rules) -> Sequence[Piece]:
        columns = [self._columns[position][1] for position in positions]
        return [
            _Slice([column.iloc[first : first + PART_ROWS] for column in columns], self.name, first)
            for first in range(0, len(columns[0]), PART_ROWS)
        ]


def read_partition(
    frame: pd.DataFrame, number: int, positions: tuple[int, ...], rules: Rules
) -> Batch:
    """Clean one partition of a Dask frame."""
    columns = _columns(frame)
    chosen = [columns[position][1] for position in positions]
    return read_pieces([_Slice(chosen, f"partition {number} of the frame", 0)], rules)


@dataclass(frozen=True)
class _Slice:
    columns: list[pd.Series]
    name: str
    first: int

    @property
    def rows(self) -> int:
        return len(self.columns[0])

    def read(self) -> Iterator[Rows]:
        columns = [_to_arrow(column) for column in self.columns]
        yield Rows(columns, lambda row: f"{self.name}, row {self.first + row + 1:,}")


def _columns(frame: pd.DataFrame) -> list[tuple[Any, pd.Series]]:
    columns = list(frame.items())
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if name not in frame.columns and (name or isinstance(values, pd.DatetimeIndex)):
            columns.append((name or "index", pd.Series(values)))
    return columns


def _to_arrow(column: pd.Series) -> pa.Array:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    # Arrow would give every datetime the zone of the first, or drop the clock if it is a date.
    if column.dtype == object and pd.api.types.infer_dtype(column) in ("datetime", "date", "mixed"):
        return spell(column)
    try:
        array = pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, UnicodeError):
        return spell(column)
    return whole(array) if isinstance(array, pa.ChunkedArray) else array
