"""Columns that a partitioned table keeps in its folder names and not in its files."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import pyarrow as pa

from chipdask.read.table import Piece, Rows, Rules, Table


class WithFolderColumns(Table):
    """A table with the columns of its `key=value` folders after its own."""

    def __init__(self, table: Table, folders: dict[str, str | None]) -> None:
        self._table, self._values = table, list(folders.values())
        self.name, self.format, self.file = table.name, table.format, table.file
        self.notes, self.untyped, self.two_sided = table.notes, table.untyped, table.two_sided
        self.names = [*table.names, *folders]

    def sample(self, position: int) -> pa.Array:
        own = len(self._table.names)
        if position < own:
            return self._table.sample(position)
        return _repeated(self._values[position - own], len(self._table.sample(0)))

    def pieces(self, positions: tuple[int, ...], rules: Rules) -> Sequence[Piece]:
        own = len(self._table.names)
        stored = tuple(position for position in positions if position < own)
        if stored == positions:
            return self._table.pieces(positions, rules)
        fixed = {i: self._values[p - own] for i, p in enumerate(positions) if p >= own}
        # The file no longer knows which of its columns is the time, so it must prune nothing.
        pieces = self._table.pieces(stored or (0,), replace(rules, start=None, end=None))
        return [
            _Completed(piece, fixed, len(positions), piece.rows, piece.effort) for piece in pieces
        ]


@dataclass(frozen=True)
class _Completed:
    piece: Piece
    fixed: dict[int, str | None]
    width: int
    rows: int
    effort: int

    def read(self) -> Iterator[Rows]:
        for rows in self.piece.read():
            stored, size = iter(rows.columns), len(rows.columns[0])
            columns = [
                _repeated(self.fixed[index], size) if index in self.fixed else next(stored)
                for index in range(self.width)
            ]
            yield replace(rows, columns=columns)


def _repeated(value: str | None, size: int) -> pa.Array:
    if value is not None and re.fullmatch(r"0|-?[1-9]\d{0,17}", value):
        return pa.repeat(int(value), size)
    return pa.repeat(pa.scalar(value, pa.string()), size)
