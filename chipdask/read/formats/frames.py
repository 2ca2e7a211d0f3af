"""pandas, Dask and Arrow tables that the caller already holds."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
import pandas as pd
import pyarrow as pa
from dask.delayed import Delayed

from chipdask.read.batch import Batch
from chipdask.read.cells import is_list, to_column
from chipdask.read.cleaning import clean
from chipdask.read.table import PART_ROWS, SAMPLE_ROWS, Piece, Rows, Rules, Table, whole


class FrameTable(Table):
    """A pandas frame. Named levels of its index, or an index of times, count as last columns."""

    name = "the frame"
    format = "pandas"

    def __init__(self, frame: pd.DataFrame) -> None:
        self._columns = _columns(frame)
        self.names = [name if isinstance(name, str) else "" for name, _ in self._columns]
        self.is_empty = not len(frame)
        self._lists = _list_types([column for _, column in self._columns])

    def kind(self, position: int) -> pa.DataType | None:
        dtype = self._columns[position][1].dtype
        return pa.int64() if dtype.kind == "i" else None

    def sample(self, position: int) -> pa.Array:
        return _to_arrow(self._columns[position][1].iloc[:SAMPLE_ROWS], self._lists)

    def pieces(self, positions: tuple[int, ...], rules: Rules) -> Sequence[Piece]:
        columns = [self._columns[p][1].reset_index(drop=True) for p in positions]
        return [
            _Slice(
                [c.iloc[first : first + PART_ROWS] for c in columns], self.name, first, self._lists
            )
            for first in range(0, len(columns[0]), PART_ROWS)
        ]


class DaskTable(FrameTable):
    """A Dask frame. Its first partition with rows is computed once more, as the sample."""

    format = "Dask"

    def __init__(self, frame: Any) -> None:
        self._frame = frame
        for partition in frame.to_delayed():
            head, self._rows = dask.delayed(_peek)(partition).compute()
            if self._rows:
                break
        super().__init__(head)

    def pieces(self, positions: tuple[int, ...], rules: Rules) -> Sequence[Piece]:
        frame, own = self._frame, len(self._frame.columns)
        # Selecting columns lets Dask leave the others unread.
        if frame.columns.is_unique and max(positions) < own:
            frame = frame[[frame.columns[position] for position in positions]]
            positions = tuple(range(len(positions)))
        return [
            Partition(partition, number, positions, self._rows)
            for number, partition in enumerate(frame.to_delayed())
        ]


@dataclass(frozen=True)
class Partition:
    """A piece whose rows another task makes. `read` computes it here, which a fit never does."""

    frame: Delayed
    number: int
    positions: tuple[int, ...]
    rows: int

    @property
    def effort(self) -> int:
        return self.rows

    def read(self) -> Iterator[Rows]:
        return _slice_of(self.frame.compute(), self.number, self.positions).read()


def read_partition(
    frame: pd.DataFrame, number: int, positions: tuple[int, ...], rules: Rules
) -> Batch:
    """Clean one partition of a Dask frame."""
    return clean(next(_slice_of(frame, number, positions).read()), rules)


def as_table(source: Any) -> Table | None:
    """The table for a frame, an Arrow table or an array of rows; None for anything else."""
    if isinstance(source, pd.DataFrame):
        return FrameTable(source)
    if hasattr(source, "to_delayed") and hasattr(source, "columns"):
        return DaskTable(source)
    if hasattr(source, "__arrow_c_stream__") and not isinstance(source, pd.Series):
        return FrameTable(from_arrow(source))
    if isinstance(source, np.ndarray) and (source.ndim == 2 or source.dtype.names):
        return FrameTable(pd.DataFrame(source))
    return None


def from_arrow(source: Any) -> pd.DataFrame:
    """Anything that gives an Arrow table, as a frame that shares its memory where it can."""
    table = pa.table(source)
    plain = pa.schema([field.with_type(_without_views(field.type)) for field in table.schema])
    return table.cast(plain).to_pandas(types_mapper=pd.ArrowDtype)


def _without_views(kind: pa.DataType) -> pa.DataType:
    """Polars keeps its text as views, on which few functions of Arrow or pandas work."""
    if is_list(kind):
        return pa.large_list(_without_views(kind.value_type))
    if pa.types.is_dictionary(kind):
        return pa.dictionary(kind.index_type, _without_views(kind.value_type), kind.ordered)
    if kind == pa.string_view():
        return pa.large_string()
    return pa.large_binary() if kind == pa.binary_view() else kind


def _peek(frame: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    return frame.iloc[:SAMPLE_ROWS], len(frame)


def _slice_of(frame: pd.DataFrame, number: int, positions: tuple[int, ...]) -> "_Slice":
    columns = _columns(frame)
    chosen = [columns[position][1] for position in positions]
    return _Slice(chosen, f"partition {number} of the frame", 0, _list_types(chosen))


@dataclass(frozen=True)
class _Slice:
    columns: list[pd.Series]
    name: str
    first: int
    lists: tuple[type, ...]

    @property
    def rows(self) -> int:
        return len(self.columns[0])

    @property
    def effort(self) -> int:
        return self.rows

    def read(self) -> Iterator[Rows]:
        columns = [_to_arrow(column, self.lists) for column in self.columns]
        yield Rows(columns, lambda row: f"{self.name}, row {self.first + row + 1:,}")


def _columns(frame: pd.DataFrame) -> list[tuple[Any, pd.Series]]:
    columns = list(frame.items())
    for level, name in enumerate(frame.index.names):
        values = frame.index.get_level_values(level)
        if name not in frame.columns and (name or isinstance(values, pd.DatetimeIndex)):
            columns.append((name or "index", pd.Series(values)))
    return columns


def _list_types(columns: list[pd.Series]) -> tuple[type, ...]:
    """What holds several ids. Tuples in two columns are the nodes themselves, as in NetworkX."""
    heads = (column.iloc[:SAMPLE_ROWS] for column in columns if column.dtype == object)
    with_tuples = sum(any(isinstance(cell, tuple) for cell in head) for head in heads)
    return (list, set, np.ndarray) if with_tuples > 1 else (list, set, np.ndarray, tuple)


def _to_arrow(column: pd.Series, lists: tuple[type, ...]) -> pa.Array:
    if isinstance(column.dtype, pd.PeriodDtype):
        column = column.dt.to_timestamp()
    # Arrow would give every datetime the zone of the first, or drop the clock if it is a date.
    if column.dtype == object and pd.api.types.infer_dtype(column) in ("datetime", "date", "mixed"):
        first = next((cell for cell in column if cell is not None), None)
        if not isinstance(first, list | np.ndarray):
            return to_column(column.tolist(), lists)
    try:
        array = pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError, TypeError, UnicodeError):
        return to_column(column.tolist(), lists)
    return whole(array) if isinstance(array, pa.ChunkedArray) else array
