"""JSON records as a table: one to a line, in an array, or simply one after another."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.json as arrow_json

from chipdask.errors import InputError, option
from chipdask.read.cells import shown, spell
from chipdask.read.columns.names import count_roles
from chipdask.read.formats.text import lines
from chipdask.read.formats.text.encoding import (
    Text,
    decode,
    decode_loosely,
    undecodable,
    warn_of_code_page,
)
from chipdask.read.formats.text.json_document import open_document
from chipdask.read.formats.text.json_syntax import (
    Records,
    check_depth,
    records_by_line,
    records_in_sequence,
    structure,
)
from chipdask.read.formats.text.json_values import (
    DECODER,
    Path,
    arrow_fields,
    arrow_type,
    cells_of,
    id_column,
    is_nested,
    leaves_of,
    look_up,
)
from chipdask.read.options import Options
from chipdask.read.sources.compression import Content
from chipdask.read.table import SAMPLE_ROWS, Piece, Rows, Rules, Table, whole

_BYTES_PER_EFFORT = 20


def open_json(text: Text, options: Options) -> Table:
    """Open JSON in whichever layout it has."""
    head = text.head[text.start :]
    rows = [row for row in head[: lines.LOOKAHEAD].splitlines()[:50] if row.strip()]
    opener = rows[0].lstrip()[:1]
    closer = b"}" if opener == b"{" else b"]"
    whole_rows = [row[:1] == opener and row.rstrip()[-1:] == closer for row in rows]
    if opener == b"[":
        if re.match(rb"\s*\[\s*[{\[\]]", head):
            return JsonTable(text, options, "array", text.start + head.index(b"[") + 1)
        return JsonTable(text, options, "lines", text.start)
    if len(rows) > 1 and 2 * sum(whole_rows) >= len(rows) and rows[0].strip() != b"{":
        return JsonTable(text, options, "lines", text.start)
    at, depth = structure(head)
    check_depth(text.content, text.start, at, depth)
    ends = at[depth == 0]
    if len(ends) and head[ends[0] + 1 :].strip():
        return JsonTable(text, options, "sequence", text.start)
    return open_document(text, options) or JsonTable(text, options, "sequence", text.start)


class JsonTable(Table):
    """Its columns are the fields of the first records, with nested ones named like `from.id`."""

    format = "json"

    def __init__(self, text: Text, options: Options, layout: str, start: int) -> None:
        self.file, self.name = text.content.file, text.content.file.name
        self._text, self._layout, self._start = text, layout, start
        sample = list(islice(self._first_records(), SAMPLE_ROWS))
        self._bytes_per_row = (sample[-1][0] - start) / len(sample) if sample else 1
        self._records = [record for _, record in sample if isinstance(record, dict | list)]
        self._header: list[Any] | None = None
        if self._records and _is_header(self._records[0], options):
            self._header = list(self._records.pop(0))
        self._paths = list({path: None for record in self._records for path in leaves_of(record)})
        self.names = [".".join(map(str, p)) if isinstance(p[0], str) else "" for p in self._paths]
        if self._header is not None and len(self._header) == len(self.names):
            self.names = self._header
        if sample and not self._paths and self._header is None:
            raise self.file.damaged("it does not begin with a JSON record")

    def _first_records(self) -> Iterator[tuple[int, Any]]:
        """Each of the first records, or None for one that is not JSON, after where it ends."""
        text = self._text
        if self._layout == "lines":
            lines.check_lines(text.content, text.head, 0)
            records = records_by_line(text.content, self._start, text.head[self._start :])
        else:
            blocks = records_in_sequence(text.content, self._start, None, self._layout == "array")
            found = next(blocks, None)
            if found is None:
                return
            records = found
        for at, record in records.each():
            try:
                yield at + len(record), DECODER.decode(decode_loosely(record, text.encoding))
            except ValueError:
                yield at + len(record), None

    def _values(self, position: int) -> list[Any]:
        return [look_up(record, self._paths[position]) for record in self._records]

    def sample(self, position: int) -> pa.Array:
        return id_column(self._values(position))

    def pieces(self, positions: tuple[int, ...], rules: Rules) -> Sequence[Piece]:
        exact = rules.notation.clock.origin != 0
        n_ids, first_time = rules.roles.n_ids, rules.roles.first_time
        kinds = [
            arrow_type(self._values(p), index == first_time and not exact)
            for index, p in enumerate(positions)
        ]
        paths = tuple(self._paths[position] for position in positions)
        typed = None not in kinds and all(isinstance(path[0], str) for path in paths)
        schema = pa.schema(arrow_fields(list(zip(paths, kinds, strict=True)))) if typed else None
        reading = _Reading(
            paths, n_ids, schema, self._header, self._text.encoding, rules.skip_bad_rows
        )
        return [
            _Share(
                stretch, self._layout, reading, max(round(stretch.size / self._bytes_per_row), 1)
            )
            for stretch in self._stretches()
        ]

    def _stretches(self) -> list[lines.Stretch]:
        content, size = self._text.content, self._text.estimated_size()
        if self._layout == "lines":
            return lines.stretches(content, self._start, size)
        # Nothing marks a record's start in the middle of an array, so a large one is scanned once.
        step, cuts = lines.BLOCK_BYTES * lines.BLOCKS_PER_PIECE, [self._start]
        if size > step:
            for block in records_in_sequence(content, self._start, None, self._layout == "array"):
                cuts += [block.offset] * (block.offset - cuts[-1] >= step)
        return [
            lines.Stretch(content, first, first, stop, max((stop or size) - first, 1))
            for first, stop in zip(cuts, [*cuts[1:], None], strict=True)
        ]


@dataclass(frozen=True)
class _Reading:
    """What to take from each record. Arrow reads blocks whose records all fit the `schema`."""

    paths: tuple[Path, ...]
    n_ids: int
    schema: pa.Schema | None
    header: list[Any] | None
    encoding: str | None
    skip_bad_rows: bool


@dataclass(frozen=True)
class _Share:
    stretch: lines.Stretch
    layout: str
    reading: _Reading
    rows: int

    @property
    def effort(self) -> int:
        return max(self.rows, self.stretch.size // _BYTES_PER_EFFORT)

    def read(self) -> Iterator[Rows]:
        stretch, content = self.stretch, self.stretch.content
        if self.layout == "lines":
            blocks = (records_by_line(content, *block) for block in stretch.blocks(lines.next_line))
            yield from map(self._rows, blocks)
        else:
            in_array = self.layout == "array"
            yield from map(
                self._rows, records_in_sequence(content, stretch.first, stretch.stop, in_array)
            )

    def _rows(self, records: Records) -> Rows:
        return self._parse_strictly(records) or self._parse_by_hand(records)

    def _parse_strictly(self, records: Records) -> Rows | None:
        if self.reading.schema is None or self.reading.encoding not in (None, "utf-8"):
            return None
        if not re.match(rb"\s*\{", records.data):
            return None
        try:
            table = arrow_json.read_json(
                pa.BufferReader(records.data),
                arrow_json.ReadOptions(use_threads=False, block_size=len(records.data) + 1),
                arrow_json.ParseOptions(self.reading.schema, True, "ignore"),
            )
            table.validate(full=True)
        except pa.ArrowException:
            return None
        columns = [whole(table[path[0]]) for path in self.reading.paths]
        columns = [
            pc.struct_field(column, list(path[1:])) if path[1:] else column
            for column, path in zip(columns, self.reading.paths, strict=True)
        ]

        def locate(row: int) -> str:
            at, _ = next(islice(records.each(), row, None), (records.offset, b""))
            return _place(self.stretch.content, at)

        return Rows(columns, locate)

    def _parse_by_hand(self, records: Records) -> Rows:
        reading, content = self.reading, self.stretch.content
        rows, starts, malformed = [], [], 0
        if reading.encoding is None and decode(records.data, "utf-8") is None:
            warn_of_code_page(content.file.name)
        for at, text in records.each():
            fault, decoded = None, decode(text, reading.encoding)
            if decoded is None and not (reading.encoding and reading.skip_bad_rows):
                raise undecodable(_place(content, at), text, reading.encoding)
            try:
                record = DECODER.decode(decoded or "")
            except ValueError:
                fault = "is not valid JSON"
            else:
                if record is None or record == reading.header:
                    continue
                row = [look_up(record, path) for path in reading.paths]
                if not isinstance(record, list if isinstance(reading.paths[0][0], int) else dict):
                    fault = "is unlike the other records"
                elif any(map(is_nested, cells_of(row, reading.n_ids))):
                    fault = "has a list or record where one id or time was expected"
            if fault is None:
                rows.append(row)
                starts.append(at)
            elif reading.skip_bad_rows:
                malformed += 1
            else:
                raise InputError(
                    f"{_place(content, at)}: {shown(decode_loosely(text[:200], None))} {fault}; "
                    f"mend it, or pass {option('skip_bad_rows', True)}."
                )
        columns = [[row[index] for row in rows] for index in range(len(reading.paths))]
        arrays = [*map(id_column, columns[: reading.n_ids]), *map(spell, columns[reading.n_ids :])]
        return Rows(arrays, lambda row: _place(content, starts[row]), malformed=malformed)


def _place(content: Content, offset: int) -> str:
    return f"{content.file.name}, line {content.line_at(offset):,}"


def _is_header(record: Any, options: Options) -> bool:
    if not isinstance(record, list) or not all(type(cell) is str for cell in record):
        return False
    return count_roles(record, options) >= 2 if options.header is None else options.header
