"""Work out from the head of a delimited file how its rows are written and where they begin."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import islice

import pyarrow as pa
import pyarrow.compute as pc

from chipdask.errors import option
from chipdask.read.columns.names import count_roles
from chipdask.read.formats.header import find_header
from chipdask.read.formats.text.encoding import Text, decode, decode_loosely, whole_lines
from chipdask.read.formats.text.fields import Splitter
from chipdask.read.options import Options

# Where two fit equally, the rarer one in ordinary text is the more likely to be meant.
_DELIMITERS = (b"\x01", b"\t", b";", b"|", b",")
_ROWS_JUDGED = 60


@dataclass(frozen=True)
class Dialect:
    """How to read a delimited file.

    Attributes
    ----------
    start
        The offset of the first row after any title, comments and header.
    names, has_header
        One name for each column, "" where there is none, and whether the file gave them.
    marked_ids
        Whether a full row that begins like `#general` is an event and not a comment.
    blanks, two_sided
        What the file's own preamble declares: the values that stand for none, as Zeek's does, and
        that the network is bipartite, as KONECT's does.
    """

    splitter: Splitter
    encoding: str | None
    start: int
    names: tuple[str, ...]
    has_header: bool
    marked_ids: bool
    blanks: tuple[str, ...]
    two_sided: bool

    def blanked(self, column: pa.Array) -> pa.Array:
        if not self.blanks:
            return column
        return pc.if_else(pc.is_in(column, pa.array(self.blanks)), "", column)

    def is_comment(self, fields: list[bytes], first_is_used: bool = True) -> bool:
        """Whether a row that begins with # or % is a comment. Unused text may begin in any way."""
        if not first_is_used and not self.splitter.spaced:
            # Among rows that begin with a digit, `#17` is one of them that was commented out.
            struck = not self.marked_ids and fields[0].lstrip(b" \t#%")[:1].isdigit()
            return struck or len(fields) != len(self.names)
        return not (self.marked_ids and _could_be_event(fields, len(self.names)))


def sniff(text: Text, options: Options) -> tuple[Dialect, list[str]]:
    """The dialect of a file, and notes on what it assumes."""
    data, start = whole_lines(text), text.start
    delimiter = options.delimiter.encode() if options.delimiter else None
    if hint := re.match(rb'"?sep=([^\r\n])"?\r?\n', data):
        delimiter, data, start = delimiter or hint[1], data[hint.end() :], start + hint.end()
    if hint := re.match(rb"#separator (?:\\x([0-7][0-9a-f])|(\S))\r?\n", data):
        delimiter = delimiter or hint[2] or bytes.fromhex(hint[1].decode())
    splitter = Splitter(delimiter or _find_delimiter(data))

    rows, comments, plain = [], [], 0
    for at, fields, marked in splitter.rows(data):
        if marked:
            comments.append((at, fields))
        rows.append((at, fields, marked))
        plain += not marked
        if plain == _ROWS_JUDGED:
            break
    width = _usual_width([fields for _, fields, marked in rows if not marked or not plain])[0]
    firsts = [fields[0] for _, fields, marked in rows if not marked][plain // 2 :]
    marked_ids = not firsts or not all(first.strip()[:1].isdigit() for first in firsts)
    rows = [
        (at, fields, marked)
        for at, fields, marked in rows
        if not marked or (marked_ids and _could_be_event(fields, width))
    ]
    cells = [[decode_loosely(field, text.encoding).strip() for field in row[1]] for row in rows]
    names, first, has_header = find_header(cells, options)
    begin = rows[first][0] if first < len(rows) else len(data)
    if has_header:
        begin = min([begin, *(at for at, _ in comments if at > rows[first - 1][0])])

    notes = []
    if titles := first - has_header:
        notes.append(f"Passed over {titles} line{'s' * (titles > 1)} of title.")
    if any(marked for _, _, marked in rows[first:]):
        notes.append("Full rows that begin with # or % and no space were read as events.")
    if text.encoding is None and decode(data, "utf-8") is None:
        notes.append(
            f"Text that is not UTF-8 was read as Windows-1252; {option('encoding')} changes that."
        )
    above = [fields for at, fields in comments if at < begin]
    if not has_header and options.header is not False:
        names = _names_in_comments(above, len(names), text, options) or names
    if re.match(rb"% *sym\b", data):
        undirected = option("undirected", True)
        notes.append(
            f"The KONECT header says that the network is undirected; consider {undirected}."
        )
    blanks = [
        decode_loosely(fields[1], text.encoding)
        for fields in above
        if len(fields) > 1 and fields[0] in (b"#unset_field", b"#empty_field")
    ]
    two_sided = re.match(rb"% *bip\b", data) is not None
    return Dialect(
        splitter, text.encoding, start + begin, tuple(names), has_header, marked_ids,
        tuple(blanks), two_sided,
    ), notes  # fmt: skip


def _could_be_event(fields: list[bytes], width: int) -> bool:
    return len(fields) == width >= 3 and fields[0].strip()[1:2] not in b" \t#%"


def _usual_width(rows: list[list[bytes]]) -> tuple[int, int]:
    """The commonest number of fields, and how many rows have it."""
    counts = Counter(map(len, rows))
    return max(counts.items(), key=lambda item: item[::-1], default=(0, 0))


def _find_delimiter(data: bytes) -> bytes:
    def judge(delimiter: bytes) -> tuple[int, int, int]:
        rows = (
            fields
            for _, fields, marked in Splitter(delimiter).rows(data)
            if not marked or _could_be_event(fields, len(fields))
        )
        split = list(islice(rows, _ROWS_JUDGED))
        wide = [fields for fields in split if len(fields) >= 3]
        return _usual_width(wide)[1], len(wide), sum(len(fields) == 2 for fields in split)

    scores = {mark: judge(mark) for mark in _DELIMITERS if mark in data}
    best = max(scores, key=lambda mark: scores[mark], default=b",")
    even, wide, pairs = scores.get(best, (0, 0, 0))
    if b" " not in data and b"\t" not in data:
        # Judged apart, as an IPv6 address has two colons too.
        return b"::" if not wide and judge(b"::")[1] else best
    # Titles, names and dates all hold spaces, so spaces must fit clearly better to be chosen.
    spaced_even, _, spaced_pairs = judge(b" ")
    if best == b"\t" and not re.search(rb"[^\d\s.eE+-]", data[len(data) // 2 :]):
        mixed = re.search(rb"\n\d+ \d+\t", data) is not None
        return b" " if spaced_even > even or (mixed and spaced_even == even) else best
    if wide:
        return b" " if spaced_even > 2 * wide + 2 else best
    # A lone comma in every row may be a decimal mark, but not if the first row has no spaces.
    if pairs and (spaced_even + spaced_pairs < pairs or not spaced_even):
        return best
    return b" "


def _names_in_comments(
    comments: list[list[bytes]], width: int, text: Text, options: Options
) -> list[str] | None:
    """The column names in a comment such as SNAP's `# FromNodeId ToNodeId Time`."""
    for fields in reversed(comments):
        words = [decode_loosely(field, text.encoding).strip() for field in fields]
        words[0] = re.sub(r"(?i)^[#%\s]+((fields|columns|format):\s*|fields$)?", "", words[0])
        words, cells = [w for w in words if w and not re.fullmatch(r"\w+:", w)], words
        for names in (words, cells, re.split(r"[\s,;]+", " ".join(words))):
            if len(names) == width and count_roles(names, options) >= 2:
                return names
    return None
