"""A sheet of an xlsx workbook. One task reads it, as a sheet holds about a million rows at most."""

import io
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import islice
from typing import Any

import pyarrow as pa

from chipdask.errors import ChipdaskError, InputError, option
from chipdask.read.cells import spell_one
from chipdask.read.columns.names import count_roles
from chipdask.read.formats.header import find_header
from chipdask.read.options import Options
from chipdask.read.sources.files import File, reason_for
from chipdask.read.table import SAMPLE_ROWS, Piece, Rows, Rules, Table

_FORMULA_ERRORS = {"#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NULL!", "#NUM!"}
_EFFORT_PER_ROW = 300


def open_sheet(file: File, options: Options) -> list[Table]:
    """The sheet that was asked for, or the only one that looks like a log."""
    with _opened(file) as book:
        titles = [sheet.title for sheet in book.worksheets]
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        if (wanted := options.sheet) is not None:
            places = {str(place + 1): place for place in range(len(titles))}
            places |= {title.casefold(): place for place, title in enumerate(titles)}
            if str(wanted).casefold() not in places:
                raise InputError(
                    f"{file.name} has no sheet {wanted!r}; its sheets are {_listed(titles)}."
                )
            sheets = [book.worksheets[places[str(wanted).casefold()]]]
        tables = [SheetTable(file, sheet, options) for sheet in sheets]
    filled = [table for table in tables if not table.is_empty]
    wide = [table for table in filled if len(table.names) >= 3] or filled[:1]
    # A sheet with no header may be the rest of the log, so only other headers rule one out.
    likely = [t for t in wide if count_roles(t.names, options) >= 2 or not any(t.names)]
    likely = likely if any(any(table.names) for table in likely) else wide
    if len(likely) > 1:
        raise InputError(
            f"{file.name} has several sheets that could be the log "
            f"({_listed([table.title for table in likely])}); choose one with {option('sheet')}."
        )
    if likely and len(titles) > 1:
        likely[0].notes = [f"The sheet {likely[0].title!r} was read."]
    return list(likely)


class SheetTable(Table):
    format = "xlsx"
    untyped = True
    file: File

    def __init__(self, file: File, sheet: Any, options: Options) -> None:
        self.file, self.name, self.title = file, file.name, sheet.title
        declared = sheet.max_row or 0
        top = list(islice(_rows(sheet), SAMPLE_ROWS))
        width = max((len(cells) for _, cells in top), default=0)
        rows = [cells + [""] * (width - len(cells)) for _, cells in top]
        self.names, first, _ = find_header(rows[:60], options)
        self._sample = rows[first:]
        self.is_empty = not self._sample
        self._first = top[first][0] if self._sample else 0
        self._size = len(self._sample) if len(top) < SAMPLE_ROWS else max(declared, len(top))

    def sample(self, position: int) -> pa.Array:
        return pa.array([row[position] for row in self._sample], pa.string())

    def pieces(self, positions: tuple[int, ...], rules: Rules) -> Sequence[Piece]:
        header = [self.names[position] for position in positions]
        return [_Sheet(self.file, self.title, self._first, positions, header, self._size)]


@dataclass(frozen=True)
class _Sheet:
    file: File
    title: str
    first: int
    positions: tuple[int, ...]
    header: list[str]
    rows: int

    @property
    def effort(self) -> int:
        return self.rows * _EFFORT_PER_ROW

    def read(self) -> Iterator[Rows]:
        numbers, rows = [], []
        with _opened(self.file) as book:
            for number, cells in _rows(book[self.title]):
                row = [cells[p] if p < len(cells) else "" for p in self.positions]
                if number >= self.first and any(row) and row != self.header:
                    numbers.append(number)
                    rows.append(row)
        columns = [pa.array([r[i] for r in rows], pa.string()) for i in range(len(self.positions))]
        place = f"{self.file.name}, sheet {self.title!r}"
        yield Rows(columns, lambda row: f"{place}, row {numbers[row]:,}", untyped=True)


@contextmanager
def _opened(file: File) -> Iterator[Any]:
    try:
        import openpyxl
    except ImportError:
        raise InputError(
            f"Reading {file.name} needs another package: pip install 'chipdask[xlsx]'."
        ) from None
    with file.open() as stream:
        stored = io.BytesIO(stream.read())
    # Its warnings are of styles and extensions that it would lose on saving.
    warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
    try:
        with closing(openpyxl.load_workbook(stored, read_only=True, data_only=True)) as book:
            yield book
    except (ChipdaskError, MemoryError):
        raise
    except Exception as error:
        raise file.damaged(reason_for(error, None)) from None


def _rows(sheet: Any) -> Iterator[tuple[int, list[str]]]:
    """The number and cells of each row that is neither blank nor a comment."""
    sheet.reset_dimensions()  # some writers declare a smaller sheet than they fill
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = ["" if v in _FORMULA_ERRORS else (spell_one(v) or "").strip() for v in values]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not (len(cells) == 1 and cells[0][0] in "#%"):
            yield number, cells


def _listed(titles: list[str]) -> str:
    return ", ".join(map(repr, titles))
