"""A Polars `LazyFrame`, whose chosen columns are streamed to a Parquet file for the workers."""

from collections.abc import Sequence
from typing import Any

from chipdask.read.formats.frames import FrameTable, from_arrow
from chipdask.read.formats.parquet import ParquetTable
from chipdask.read.sources.listing import scratch_file
from chipdask.read.sources.spooling import scratch_path
from chipdask.read.table import SAMPLE_ROWS, Piece, Rules


class LazyPolarsTable(FrameTable):
    format = "Polars"

    def __init__(self, frame: Any) -> None:
        self._frame = frame
        self._sunk: dict[tuple[int, ...], ParquetTable] = {}
        super().__init__(from_arrow(frame.head(SAMPLE_ROWS).collect()))

    def pieces(self, positions: tuple[int, ...], rules: Rules) -> Sequence[Piece]:
        if positions not in self._sunk:
            path = scratch_path()
            self._frame.select([self.names[position] for position in positions]).sink_parquet(path)
            self._sunk[positions] = ParquetTable(scratch_file(path, self.name))
        return self._sunk[positions].pieces(tuple(range(len(positions))), rules)
