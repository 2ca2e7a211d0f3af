"""Delimited text as a table, read in blocks by Arrow where it is regular and by hand where not."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv as csv

from chipdask.errors import InputError, option
from chipdask.read.cells import flags, shown, text_bytes
from chipdask.read.formats.text.dialect import Dialect, sniff
from chipdask.read.formats.text.encoding import (
    Text,
    decode_column,
    decode_loosely,
    undecodable,
    whole_lines,
)
from chipdask.read.formats.text.lines import Stretch, stretches
from chipdask.read.options import Options
from chipdask.read.table import SAMPLE_ROWS, Piece, Rows, Rules, Table, whole
from chipdask.read.times.units import counted

_FORMATS = {b",": "csv", b";": "csv (semicolons)", b"\t": "tsv", b" ": "text (spaces)"}
_BYTES_PER_EFFORT = 20
# Arrow splits on one byte, so this one takes the place of a longer delimiter.
_STAND_IN = b"\x1f"
_MARKED_LINE = re.compile(rb"(?m)^[#%][^\r\n]*")


class DelimitedTable(Table):
    """A CSV file or one of its kin."""

    untyped = True

    def __init__(self, text: Text, options: Options) -> None:
        self.file, self.name = text.content.file, text.content.file.name
        self._dialect, self.notes = sniff(text, options)
        self._text, self.two_sided = text, self._dialect.two_sided
        self.names = list(self._dialect.names)
        mark = self._dialect.splitter.delimiter
        self.format = _FORMATS.get(mark, f"text ({mark.decode(errors='replace')!r})")
        self.is_empty = text.is_whole and not self._body()

    def _body(self) -> bytes:
        return whole_lines(self._text)[self._dialect.start - self._text.start :]

    @cached_property
    def _sample(self) -> list[pa.Array]:
        dialect, width = self._dialect, len(self.names)
        rows = (
            fields + [b""] * (width - len(fields))
            for _, fields, marked in dialect.splitter.rows(self._body())
            if not (marked and dialect.is_comment(fields))
        )
        columns = list(zip(*islice(rows, SAMPLE_ROWS), strict=False)) or [()] * width
        return [
            pa.array([decode_loosely(value, dialect.encoding) for value in column], pa.string())
            for column in columns[:width]
        ]

    def first_row(self) -> list[str]:
        _, fields, _ = next(self._dialect.splitter.rows(self._body()), (0, [], False))
        return [decode_loosely(field, self._dialect.encoding) for field in fields]

    def sample(self, position: int) -> pa.Array:
        return self._dialect.blanked(self._sample[position])

    def pieces(self, positions: tuple[int, ...], rules: Rules) -> Sequence[Piece]:
        body = self._body()
        lines = body.count(b"\n") or body.count(b"\r")
        if b'"' in body:
            lines = sum(1 for _ in self._dialect.splitter.rows(body))
        density = max(lines, 1) / max(len(body) + self._dialect.start * self._text.is_whole, 1)
        return [
            _Lines(stretch, self._dialect, positions, rules.skip_bad_rows, density)
            for stretch in stretches(
                self._text.content, self._dialect.start, self._text.estimated_size()
            )
        ]


@dataclass(frozen=True)
class _Lines:
    stretch: Stretch
    dialect: Dialect
    positions: tuple[int, ...]
    skip_bad_rows: bool
    rows_per_byte: float

    @property
    def rows(self) -> int:
        return max(round(self.stretch.size * self.rows_per_byte), 1)

    @property
    def effort(self) -> int:
        return max(self.rows, self.stretch.size // _BYTES_PER_EFFORT)

    def read(self) -> Iterator[Rows]:
        for offset, block in self.stretch.blocks(self.dialect.splitter.row_start):
            rows = self._parse_strictly(block, offset) or self._parse_by_hand(block, offset)
            rows = self._without_headings(self._decoded(rows))
            yield replace(rows, columns=[*map(self.dialect.blanked, rows.columns)])

    def _place(self, offset: int) -> str:
        content = self.stretch.content
        return f"{content.file.name}, line {content.line_at(offset):,}"

    def _parse_strictly(self, block: bytes, offset: int) -> Rows | None:
        regular = self._regular(block)
        if regular is None:
            return None
        mark = self.dialect.splitter.delimiter
        if len(mark) > 1:
            regular, mark = regular.replace(mark, _STAND_IN), _STAND_IN
        names = [str(position) for position in range(len(self.dialect.names))]
        wanted = [str(position) for position in self.positions]
        try:
            table = csv.read_csv(
                pa.BufferReader(regular),
                csv.ReadOptions(use_threads=False, block_size=len(regular) + 1, column_names=names),
                csv.ParseOptions(delimiter=mark.decode()),
                csv.ConvertOptions(
                    column_types=dict.fromkeys(wanted, pa.binary()),
                    include_columns=list(dict.fromkeys(wanted)),
                ),
            )
        except pa.ArrowInvalid:
            return None

        def locate(row: int) -> str:
            # Arrow's rows have no line numbers, so the row is found again by its values.
            values = [table[name][row].as_py().strip() for name in wanted]
            for at, fields, _ in self.dialect.splitter.rows(block):
                if [fields[p].strip() for p in self.positions if p < len(fields)] == values:
                    return self._place(offset + at)
            return f"{self._place(offset)} or after"

        return Rows([whole(table[name]) for name in wanted], locate, untyped=True)

    def _regular(self, block: bytes) -> bytes | None:
        """The block as Arrow can read it, with no comments or padding; None if that is unsafe."""
        splitter = self.dialect.splitter
        quoted = b'"' in block
        if len(splitter.delimiter) > 1 and (quoted or _STAND_IN in block):
            return None
        if b"---" in block[:1000] or (quoted and not splitter.is_strictly_quoted(block)):
            return None
        if splitter.spaced and _is_padded(block):
            if quoted:
                return None
            block = _unpadded(block)
        for mark in (b"#", b"%"):
            if mark in block and (
                block.startswith(mark) or re.search(rb"[\r\n][ \t]*" + mark, block)
            ):
                if quoted or b"\n" not in block or re.search(rb"\n[ \t]+[#%]", block):
                    return None
                return _MARKED_LINE.sub(self._uncommented, block)
        return block

    def _uncommented(self, line: re.Match[bytes]) -> bytes:
        fields = line[0].split(self.dialect.splitter.delimiter)
        return b"" if self.dialect.is_comment(fields, 0 in self.positions) else line[0]

    def _parse_by_hand(self, block: bytes, offset: int) -> Rows:
        columns: list[list[bytes]] = [[] for _ in self.positions]
        starts, malformed = [], 0
        for at, fields, marked in self.dialect.splitter.rows(block):
            if marked and self.dialect.is_comment(fields, 0 in self.positions):
                continue
            if fault := self._fault(fields):
                if not self.skip_bad_rows:
                    line = decode_loosely(block[at : at + 200].splitlines()[0], None)
                    raise InputError(
                        f"{self._place(offset + at)}: the row {shown(line)} {fault}; "
                        f"mend it, or pass {option('skip_bad_rows', True)}."
                    )
                malformed += 1
                continue
            starts.append(at)
            for column, position in zip(columns, self.positions, strict=True):
                column.append(fields[position])
        arrays = [pa.array(column, pa.binary()) for column in columns]
        return Rows(arrays, lambda row: self._place(offset + starts[row]), True, malformed)

    def _fault(self, fields: list[bytes]) -> str | None:
        width, last = len(self.dialect.names), max(self.positions)
        # Fields may come and go at the end of a row, provided that none of ours can have moved.
        leading = last < len(self.positions) and last < width - 1
        if len(fields) > width:
            fits = leading or not b"".join(fields[width:]).strip()
        else:
            unnamed = self.dialect.has_header and not any(self.dialect.names[len(fields) :])
            fits = len(fields) == width or (last < len(fields) and (leading or unnamed))
        if not fits:
            return f"has {counted(len(fields), 'field')} where {width} were expected"
        for position in self.positions:
            if fields[position][:1] == b'"' and fields[position].count(b'"') == 1:
                return "has a quote that is never closed"
        return None

    def _decoded(self, rows: Rows) -> Rows:
        name, encoding = self.stretch.content.file.name, self.dialect.encoding
        columns, faults = zip(
            *(decode_column(c, encoding, name) for c in rows.columns), strict=True
        )
        masks = [mask for mask in faults if mask is not None]
        if not masks:
            return replace(rows, columns=columns)
        bad = np.logical_or.reduce(masks)
        # A guessed encoding that fails is no fault of one row, and skipping would lose many.
        if encoding is None or not self.skip_bad_rows:
            row = int(bad.argmax())
            value = next(
                raw[row]
                for raw, c in zip(rows.columns, columns, strict=True)
                if not c[row].is_valid
            )
            raise undecodable(rows.locate(row), value.as_py(), encoding)
        kept = _select(columns, rows.locate, ~bad)
        return replace(kept, malformed=rows.malformed + int(bad.sum()))

    def _without_headings(self, rows: Rows) -> Rows:
        """Drop empty rows, and the headers that joining files end to end leaves among the rows."""
        if not len(rows.columns[0]):
            return rows
        lengths = np.diff(text_bytes(rows.columns[-1])[1])
        unwanted = lengths == 0
        if unwanted.any():
            for column in rows.columns[:-1]:
                unwanted &= np.diff(text_bytes(column)[1]) == 0
        if self.dialect.has_header:
            names = [self.dialect.names[position] for position in self.positions]
            heading = flags(pc.equal(rows.columns[-1], names[-1]))
            if heading.any():
                for column, name in zip(rows.columns[:-1], names, strict=False):
                    heading = heading & flags(pc.equal(pc.utf8_trim(column, '\ufeff" '), name))
                unwanted |= heading
        if not unwanted.any():
            return rows
        return replace(_select(rows.columns, rows.locate, ~unwanted), malformed=rows.malformed)


def _select(columns: Sequence[pa.Array], locate: Callable[[int], str], keep: np.ndarray) -> Rows:
    kept = [column.filter(keep) for column in columns]
    return Rows(kept, lambda row: locate(int(np.flatnonzero(keep)[row])), untyped=True)


def _is_padded(block: bytes) -> bool:
    data = np.frombuffer(block, np.uint8)
    space, gap = data == ord(" "), data <= ord(" ")
    doubled = (space[1:] & gap[:-1]).any() or (space[:-1] & gap[1:]).any()
    return bool(b"\t" in block or space[0] or space[-1] or doubled)


def _unpadded(block: bytes) -> bytes:
    """One space between fields, and none at either end of a line."""
    data = np.frombuffer(b"\n" + block.replace(b"\t", b" ") + b"\n", np.uint8)
    data = data[1:][(data[1:] != ord(" ")) | (data[:-1] > ord(" "))]
    return data[:-1][(data[:-1] != ord(" ")) | (data[1:] > ord(" "))].tobytes()
