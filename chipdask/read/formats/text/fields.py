"""The rules that divide delimited text into rows and fields, applied one row at a time.

This is the slow, forgiving reading. It serves the head of a file and any block that Arrow's strict
parser cannot take.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import pyarrow as pa
import pyarrow.compute as pc

from chipdask.read.formats.text.lines import LOOKAHEAD, MAX_LINE, next_line

_LINE = re.compile(rb"([^\r\n]*)(?:\r\n?|\n|\Z)")
_QUOTES = re.compile(rb'"+')
# What a database's console or Markdown puts around a table, and DOS's last byte.
_DECORATION = re.compile(rb"[-+=|: \t]*(---|===)[-+=|: \t]*|\(\d+ rows?( affected)?\)|```\w*|\x1a")


@dataclass(frozen=True)
class Splitter:
    """Splits on one `delimiter`. A space stands for any run of spaces and tabs."""

    delimiter: bytes

    @property
    def spaced(self) -> bool:
        return self.delimiter == b" "

    def rows(self, data: bytes) -> Iterator[tuple[int, list[bytes], bool]]:
        """For each row that is not blank: its offset, its fields, and if it begins with # or %."""
        at, blank = 0, self.delimiter + b' \t"'
        while at < len(data):
            match = _LINE.match(data, at)
            assert match is not None
            line, end = match[1], match.end()
            marked = line.lstrip(b" \t")[:1] in (b"#", b"%")
            if b'"' in line and not (marked and _is_loose_comment(line)):
                fields, end = self._quoted_row(data, at)
            else:
                fields = line.split() if self.spaced else line.split(self.delimiter)
            if (line.strip(blank) or end > match.end()) and not _DECORATION.fullmatch(line):
                yield at, fields, marked
            at = end

    def row_start(self, data: bytes, at: int) -> int | None:
        """The start of a row after `at`, which may lie inside quotes.

        After an odd run of quotes that follows an ordinary character, no field is open: the run
        closed one or was part of a bare one. With no such run within the longest row there may be,
        `at` was outside.
        """
        first = data.find(b'"', at, at + MAX_LINE)
        if first < 0:
            return next_line(data, at)
        for run in _QUOTES.finditer(data, first, at + MAX_LINE):
            before = data[run.start() - 1 : run.start()] if run.start() > at else b" "
            if len(run[0]) % 2 and before not in self.delimiter + b" \t\r\n\\":
                end = self._quoted_row(data, run.end())[1]
                return end if end < len(data) else None
        return self._start_among_unsure_quotes(data, at)

    def is_strictly_quoted(self, data: bytes) -> bool:
        """Whether every quote is where RFC 4180 puts it, so that none can swallow other rows."""
        mark = f"\\x{self.delimiter[0]:02x}"
        field = f'(?:"(?:[^"]|"")*"|[^"{mark}\\r\\n]*)'
        pattern = f"^{field}(?:[{mark}\\r\\n]{field})*$"
        return pc.match_substring_regex(pa.scalar(data, pa.binary()), pattern).as_py()

    def _start_among_unsure_quotes(self, data: bytes, at: int) -> int | None:
        """Every quote follows a separator, as when each text ends in a newline."""
        line = next_line(data, at)
        if line is None:
            return None
        closed = re.compile(rb'(?:[^"]++|"")*+"(?=[' + re.escape(self.delimiter) + rb"\r\n]|\Z)")
        inside = closed.match(data, line, line + MAX_LINE)
        # No field is open where the file ends, so near there the quotes can simply be counted.
        if inside is None or (len(data) < LOOKAHEAD and data.count(b'"', line) % 2 == 0):
            return line
        end = self._quoted_row(data, inside.end())[1]
        return end if end < len(data) else None

    @cached_property
    def _field(self) -> re.Pattern[bytes]:
        mark = rb"[ \t]" if self.spaced else re.escape(self.delimiter)
        inside = rb"[^ \t\r\n]" if self.spaced else rb"[^" + mark + rb"\r\n]"
        if len(self.delimiter) > 1:
            inside = rb"(?:(?!" + mark + rb")[^\r\n])"
        pad = b" *+" if self.delimiter == b"\t" else rb"[ \t]*+"
        end = rb"(?P<more>" + mark + rb")|\r\n?|\n|\Z"
        after = b"" if self.spaced else pad
        return re.compile(
            pad + rb'(?:"(?P<doubled>(?:[^"]++|"")*+)"' + after
            + rb'|"(?P<escaped>(?:[^"\\\r\n]++|\\.)*+)"' + after
            + rb"|(?P<bare>" + inside + rb"*+))(?:" + end + b")"
        )  # fmt: skip

    def _quoted_row(self, data: bytes, at: int) -> tuple[list[bytes], int]:
        fields = []
        while True:
            match = self._field.match(data, at)
            assert match is not None
            if match["doubled"] is not None:
                fields.append(match["doubled"].replace(b'""', b'"'))
            elif match["escaped"] is not None:
                fields.append(re.sub(rb'\\(["\\])', rb"\1", match["escaped"]))
            elif match["bare"] or not self.spaced:
                fields.append(match["bare"])
            at = match.end()
            if match["more"] is None:
                return fields, at


def _is_loose_comment(line: bytes) -> bool:
    """Whether a line is prose with a stray quote, which must not swallow the rows after it."""
    return line.lstrip()[1:2] in b" \t#%" and line.count(b'"') % 2 == 1
