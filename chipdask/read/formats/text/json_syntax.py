"""Find where JSON records begin and end without parsing them, and refuse runaway nesting."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from chipdask.errors import InputError
from chipdask.read.formats.text import lines
from chipdask.read.sources.compression import Content

MAX_DEPTH = 100

_STRUCTURAL = np.zeros(256, bool)
_STRUCTURAL[list(b'"[]{},')] = True
_STEPS = np.zeros(256, np.int8)
_STEPS[list(b"[{")], _STEPS[list(b"]}")] = 1, -1


@dataclass(frozen=True)
class Records:
    """Whole records from `offset` in a file, with only spaces between them in valid JSON."""

    offset: int
    data: bytes
    ends: np.ndarray

    def each(self) -> Iterator[tuple[int, bytes]]:
        """Each record that is not blank or a comment, with its offset in the file."""
        begin = 0
        for end in self.ends.tolist():
            record = self.data[begin:end].lstrip()
            if record and not record.startswith((b"//", b"#", b"```")):
                yield self.offset + end - len(record), record
            begin = end


def structure(data: bytes) -> tuple[np.ndarray, np.ndarray]:
    """The offsets of the brackets and commas outside strings, and the depth after each."""
    if b"\\" in data:
        data = data.replace(b"\\\\", b"__").replace(b'\\"', b"__")
    codes = np.frombuffer(data, np.uint8)
    at = np.flatnonzero(_STRUCTURAL[codes])
    quote = codes[at] == ord('"')
    at = at[~(np.logical_xor.accumulate(quote) | quote)]
    return at, np.cumsum(_STEPS[codes[at]], dtype=np.int32)


def check_depth(content: Content, offset: int, at: np.ndarray, depth: np.ndarray) -> None:
    if (deep := depth > MAX_DEPTH).any():
        raise InputError(
            f"{content.file.name}, line {content.line_at(offset + int(at[deep.argmax()])):,}: "
            f"JSON is nested more than {MAX_DEPTH} levels deep, the most that chipdask reads."
        )


def records_by_line(content: Content, offset: int, data: bytes) -> Records:
    """The records of some JSON Lines."""
    codes = np.frombuffer(data, np.uint8)
    ends = np.append(np.flatnonzero(codes == ord("\n" if b"\n" in data else "\r")), len(data))
    begins = np.append(0, ends[:-1])
    long = ends - begins > MAX_DEPTH
    if long.any():
        opening = np.flatnonzero((codes == ord("{")) | (codes == ord("[")))
        counts = np.searchsorted(opening, ends) - np.searchsorted(opening, begins)
        for line in np.flatnonzero(counts > MAX_DEPTH):
            begin = int(begins[line])
            check_depth(content, offset + begin, *structure(data[begin : ends[line]]))
    return Records(offset, data, ends)


def records_in_sequence(
    content: Content, first: int, stop: int | None, in_array: bool
) -> Iterator[Records]:
    """Blocks of the records that follow one another from `first`, laid out in any way.

    `first` and `stop` must lie between records. With no `stop`, the sequence must end properly.
    """
    data, offset = b"", first
    with content.open(first) as stream:
        while True:
            size = lines.BLOCK_BYTES // 2
            more = stream.read(size if stop is None else min(size, stop - offset - len(data)))
            data += more
            at, depth = structure(data)
            check_depth(content, offset, at, depth)
            closing = int(at[(depth < 0).argmax()]) if (depth < 0).any() else None
            level = at[(depth == 0) & (at < (len(data) if closing is None else closing))]
            codes = np.frombuffer(data, np.uint8).copy()
            commas = level[codes[level] == ord(",")]
            ends = np.union1d(level + 1, [] if closing is None else [closing]).astype(np.int64)
            taken = int(ends[-1]) if len(ends) else 0
            if (long := np.diff(ends, prepend=0, append=len(data)) > lines.MAX_LINE).any():
                raise lines.too_long(content, offset + int(np.append(0, ends)[long.argmax()]))
            if taken:
                codes[commas] = ord(" ")
                yield Records(offset, codes[:taken].tobytes(), ends)
            data, offset = data[taken:], offset + taken
            if closing is not None:
                if not in_array or re.search(rb"[^\s`]", data[1:] + stream.read(lines.HEAD_BYTES)):
                    line = content.line_at(offset)
                    raise content.file.damaged(f"its JSON goes on after it ends, at line {line:,}")
                return
            if not more:
                if stop is None and (in_array or data.strip()):
                    raise content.file.damaged("its JSON ends early")
                return
