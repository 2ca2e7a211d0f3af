"""Parquet files, divided by row group and pruned by their statistics."""

import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from chipdask.read.cells import is_text
from chipdask.read.formats.parquet_columns import Path, column_at, dotted, leaves_of, places_in
from chipdask.read.sources.compression import Content
from chipdask.read.sources.files import File
from chipdask.read.table import PART_ROWS, SAMPLE_ROWS, Piece, Rows, Rules, Table
from chipdask.read.times.offsets import read_times

_MANY_ROWS = 2**14
"""A smaller row group does not repay a call to the reader of pages."""
_BITS = {"INT32": 32, "INT64": 64, "FLOAT": 32, "DOUBLE": 64}


class ParquetTable(Table):
    """One Parquet file. A field of a struct is a column, named like `from.id`."""

    format = "parquet"
    file: File

    def __init__(self, file: File) -> None:
        self.file, self.name = file, file.name
        with _source(file) as source:
            parquet = _parquet(source)
            self._metadata = parquet.metadata
            leaves = stored = leaves_of(parquet.schema_arrow)
        places = {path: path for path in stored}
        if file.schema is not None:
            leaves = leaves_of(file.schema)
            places = places_in(leaves, stored, file.folders)
        self._paths = list(places.values())
        self._kinds = [(stored[at] if at else leaves[path]).type for path, at in places.items()]
        self.names = ["" if p[0].startswith("__index_level_") else ".".join(p) for p in places]
        self.is_empty = not self._metadata.num_rows

    def kind(self, position: int) -> pa.DataType:
        return self._kinds[position]

    def sample(self, position: int) -> pa.Array:
        path = self._paths[position]
        with _source(self.file) as source:
            parquet = _parquet(source, metadata=self._metadata, buffer_size=2**16)
            for batch in parquet.iter_batches(
                SAMPLE_ROWS, columns=dotted([path]), use_threads=False
            ):
                live = _live_rows(self.file, 0, len(batch))
                column = column_at(batch, path)
                return column if live is None else column.take(live)
        return pa.nulls(0, self._kinds[position])

    def span(self, positions: tuple[int, ...], rules: Rules) -> tuple[float, float] | None:
        spans = self._spans(positions, rules)
        return None if np.isnan(spans).any() else (spans[:, 0].min(), spans[:, 1].max())

    def pieces(self, positions: tuple[int, ...], rules: Rules) -> Sequence[Piece]:
        sizes = [self._metadata.row_group(g).num_rows for g in range(self._metadata.num_row_groups)]
        wanted = np.array(sizes) > 0
        if rules.has_window:
            wanted &= ~np.array([rules.excludes(*span) for span in self._spans(positions, rules)])
        paths = tuple(self._paths[position] for position in positions)
        ids = positions[: rules.roles.n_ids]
        coded = tuple(".".join(self._paths[p]) for p in ids if self._is_coded(p))

        def piece(groups: list[int], first: int, skip: int, rows: int) -> Piece:
            return _Groups(self.file, paths, coded, tuple(groups), first, skip, rows)

        pieces: list[Piece] = []
        run: list[int] = []
        firsts = [0, *np.cumsum(sizes).tolist()]
        for group, size in enumerate([*sizes, 0]):
            keep = group < len(sizes) and wanted[group]
            if run and (not keep or firsts[group + 1] - firsts[run[0]] > 1.25 * PART_ROWS):
                pieces.append(piece(run, firsts[run[0]], 0, firsts[group] - firsts[run[0]]))
                run = []
            if keep and size > 2 * PART_ROWS:
                for skip in range(0, size, 2 * PART_ROWS):
                    rows = min(2 * PART_ROWS, size - skip)
                    pieces.append(piece([group], firsts[group], skip, rows))
            elif keep:
                run.append(group)
        return pieces

    def _chunks(self, position: int) -> Iterator[Any]:
        """A column's metadata in each row group; nothing for a list."""
        name, metadata = ".".join(self._paths[position]), self._metadata
        for leaf in range(metadata.num_columns):
            if metadata.schema.column(leaf).path == name:
                for group in range(metadata.num_row_groups):
                    yield metadata.row_group(group).column(leaf)
                return

    def _is_coded(self, position: int) -> bool:
        """Whether text is stored as codes throughout, which are then far quicker to keep."""
        if not is_text(self._kinds[position]):
            return False
        chunk = next(self._chunks(position), None)
        if chunk is None or not chunk.has_dictionary_page:
            return False
        # Writers fall back to plain text when the dictionary fills, and say so only by the size.
        return chunk.total_uncompressed_size < 2**21 + 4 * chunk.num_values

    def _spans(self, positions: tuple[int, ...], rules: Rules) -> np.ndarray:
        """The first and last offset in each row group, or NaN where statistics do not tell."""
        spans = np.full((self._metadata.num_row_groups, 2), np.nan)
        time, *rest = rules.roles.time(positions)
        kind = self._kinds[time]
        ticks = pa.types.is_timestamp(kind)
        ordered = ticks or pa.types.is_date(kind) or pa.types.is_integer(kind)
        if rest or rules.notation.pattern:
            return spans
        if not (ordered or kind in (pa.float32(), pa.float64())):
            return spans
        for group, chunk in enumerate(self._chunks(time)):
            known = chunk.statistics
            if known is None or not known.has_min_max or chunk.physical_type == "INT96":
                continue
            if ticks:
                ends = pa.array([known.min_raw, known.max_raw], _stored_stamp(known))
            else:
                ends = pa.array([known.min, known.max], kind)
            spans[group] = read_times(ends, rules.notation)[0]
        return spans


@dataclass(frozen=True)
class _Groups:
    """`rows` rows of adjoining row groups, after the first `skip`; the groups begin at `first`."""

    file: File
    paths: tuple[Path, ...]
    coded: tuple[str, ...]
    groups: tuple[int, ...]
    first: int
    skip: int
    rows: int

    @property
    def effort(self) -> int:
        return self.rows

    def read(self) -> Iterator[Rows]:
        position, end = 0, self.skip + self.rows
        # A small buffer stays in the cache, and a large one asks a remote store less often.
        buffer = 2**20 if self.file.is_local else 2**22
        with _source(self.file) as source:
            parquet = _parquet(source, read_dictionary=self.coded, buffer_size=buffer)
            ready = {path: self._numbers(source, parquet, path) for path in set(self.paths)}
            names = dotted(path for path in self.paths if ready[path] is None)
            if not names:
                yield self._rows([ready[path] for path in self.paths], self.first)
                return
            batches = parquet.iter_batches(2 * PART_ROWS, self.groups, names, use_threads=False)
            for batch in batches:
                begin, stop = max(self.skip - position, 0), min(end - position, len(batch))
                if begin < stop:
                    columns = [
                        column_at(batch[begin:stop], path)
                        if (column := ready[path]) is None
                        else column[position : position + stop]
                        for path in self.paths
                    ]
                    yield self._rows(columns, self.first + position + begin)
                position += len(batch)
                if position >= end:
                    return
        raise self.file.damaged("it has fewer rows than its footer said")

    def _numbers(self, source: Any, parquet: pq.ParquetFile, path: Path) -> pa.Array | None:
        """A whole column, if it is one that `parquet_pages` can read."""
        schema, groups = parquet.schema, [parquet.metadata.row_group(g) for g in self.groups]
        leaves = [leaf for leaf in range(len(schema)) if (schema.column(leaf).path,) == path]
        whole = sum(group.num_rows for group in groups) == self.rows
        if len(leaves) != 1 or not whole or self.rows < _MANY_ROWS * len(groups):
            return None
        stored, kind = schema.column(leaves[0]), leaves_of(parquet.schema_arrow)[path].type
        chunks = [group.column(leaves[0]) for group in groups]
        if not _is_as_stored(kind, stored) or not all(map(_is_worth_walking, chunks)):
            return None

        from chipdask.read.formats.parquet_pages import decode_chunk

        rest = values = np.empty(self.rows, f"<u{kind.byte_width}")
        for group, chunk in zip(groups, chunks, strict=True):
            source.seek(chunk.dictionary_page_offset or chunk.data_page_offset)
            pages = np.frombuffer(source.read(chunk.total_compressed_size), np.uint8)
            out, rest = rest[: group.num_rows], rest[group.num_rows :]
            if not decode_chunk(pages, stored.max_definition_level > 0, out):
                return None
        return pa.Array.from_buffers(kind, self.rows, [None, pa.py_buffer(values)])

    def _rows(self, columns: list[pa.Array], first: int) -> Rows:
        live = _live_rows(self.file, first, len(columns[0]))
        numbers = range(len(columns[0])) if live is None else live
        if live is not None:
            columns = [column.take(live) for column in columns]
        return Rows(columns, lambda row: f"{self.file.name}, row {first + numbers[row] + 1:,}")


def _is_as_stored(kind: pa.DataType, stored: pq.ColumnSchema) -> bool:
    """Whether Arrow would hand over the very bits that the file holds."""
    if pa.types.is_timestamp(kind):
        return stored.physical_type == "INT64" and kind.unit == _stored_stamp(stored).unit
    numeric = pa.types.is_integer(kind) or pa.types.is_floating(kind)
    return numeric and kind.bit_width == _BITS.get(stored.physical_type)


def _is_worth_walking(chunk: pq.ColumnChunkMetaData) -> bool:
    """Arrow is quick at mere codes, which take under four bytes each."""
    blanks = chunk.statistics is not None and chunk.statistics.null_count
    plain = chunk.total_uncompressed_size > 3.5 * chunk.num_values
    return chunk.compression == "SNAPPY" and plain and not blanks


def _live_rows(file: File, first: int, size: int) -> np.ndarray | None:
    """Which of `size` rows from `first` on the file's table has not deleted; None for all."""
    if not (marks := file.deleted[first // 8 : (first + size + 7) // 8]):
        return None
    bits = np.unpackbits(np.frombuffer(marks, np.uint8), count=first % 8 + size)
    return np.flatnonzero(bits[first % 8 :] == 0)


@contextmanager
def _source(file: File) -> Iterator[Any]:
    content = Content(file)
    if content.seekable and file.is_local:
        with file.watched(), pa.OSFile(file.path) as native:
            yield native
    else:
        with content.open() as stream:
            yield stream if content.seekable else io.BytesIO(stream.read())


def _parquet(source: Any, **settings: Any) -> pq.ParquetFile:
    # In nanoseconds, an INT96 date after 2262, such as the 9999 that stands for never, wraps round.
    settings["coerce_int96_timestamp_unit"] = "us"
    return pq.ParquetFile(source, page_checksum_verification=True, pre_buffer=False, **settings)


def _stored_stamp(stored: Any) -> pa.DataType:
    """Values and statistics are in the unit of the file, which need not be the Arrow schema's."""
    described = stored.logical_type.to_json()
    return pa.timestamp("ns" if "nano" in described else "us" if "micro" in described else "ms")
