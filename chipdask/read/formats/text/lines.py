"""Cut text into blocks of whole rows, so that tasks can start anywhere in a file.

Cuts lie on a fixed grid of bytes, each moved on to the next start of a row. The tasks on both sides
of a cut work that out from the same bytes, so no row is lost or read twice.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from chipdask.errors import InputError
from chipdask.read.sources.compression import Content

HEAD_BYTES = 2**15
MAX_LINE = 2 * 2**20
LOOKAHEAD = 2 * MAX_LINE
BLOCK_BYTES = 8 * 2**20
BLOCKS_PER_PIECE = 4
# Text that cannot be entered in the middle is decoded from its start by each of its tasks.
MOST_STREAM_PIECES, MOST_STREAM_BLOCKS = 8, 24

_LINE_END = re.compile(rb"\r\n?|\n")

RowStart = Callable[[bytes, int], int | None]
"""Finds the start of a row after an offset from the bytes that follow it, if there is one."""


@dataclass(frozen=True)
class Stretch:
    """The rows between two points of the grid, or to the end if `stop` is None.

    The file's first row is at `start`. `size` estimates how many bytes the stretch holds.
    """

    content: Content
    start: int
    first: int
    stop: int | None
    size: int

    def blocks(self, row_start: RowStart) -> Iterator[tuple[int, bytes]]:
        """Each block of whole rows, with its offset in the file."""
        position = self.first
        with self.content.open(position) as stream:
            data = stream.read(BLOCK_BYTES + LOOKAHEAD)
            begin = self._cut(data, 0, position, row_start) if position else self.start
            while data:
                end = self._cut(data, BLOCK_BYTES, position, row_start)
                if begin < end:
                    block = data[begin:end]
                    check_lines(self.content, block, position + begin)
                    yield position + begin, block
                position, begin = position + BLOCK_BYTES, max(end - BLOCK_BYTES, 0)
                if self.stop is not None and position >= self.stop:
                    return
                data = data[BLOCK_BYTES:] + stream.read(BLOCK_BYTES)

    def _cut(self, data: bytes, at: int, position: int, row_start: RowStart) -> int:
        ahead = data[at : at + LOOKAHEAD]
        found = row_start(ahead, 0)
        if found is not None:
            return at + found
        if len(ahead) == LOOKAHEAD:
            raise too_long(self.content, position + at)
        return len(data)


def stretches(content: Content, start: int, size: int) -> list[Stretch]:
    """Divide about `size` bytes among tasks. The last one reads on to the true end."""
    if size > 100 * content.file.length:
        # Little but one endless line packs so well, and tasks would have far to go to find it.
        check_lines(content, content.head(4 * BLOCK_BYTES + LOOKAHEAD), 0)
    blocks = BLOCKS_PER_PIECE
    if not content.seekable and content.file.codec != "gzip":
        blocks = min(max(blocks, size // BLOCK_BYTES // MOST_STREAM_PIECES), MOST_STREAM_BLOCKS)
    step = blocks * BLOCK_BYTES
    firsts = range(0, max(size - step // 8, 1), step)
    return [
        Stretch(content, start, first, first + step, step)
        if first != firsts[-1]
        else Stretch(content, start, first, None, size - first)
        for first in firsts
    ]


def next_line(data: bytes, at: int) -> int | None:
    found = _LINE_END.search(data, at)
    return found.end() if found else None


def check_lines(content: Content, block: bytes, offset: int) -> None:
    """Refuse a line past the limit. Any such line covers one of the points that are probed."""
    for at in range(MAX_LINE, len(block), MAX_LINE):
        begin = block.rfind(b"\n", 0, at)
        begin = max(begin, block.rfind(b"\r", begin + 1, at)) + 1
        end = _LINE_END.search(block, at, begin + MAX_LINE + 1)
        if end is None and len(block) - begin > MAX_LINE:
            raise too_long(content, offset + begin)


def too_long(content: Content, offset: int) -> InputError:
    return InputError(
        f"{content.file.name}, line {content.line_at(offset):,}: the row is longer than "
        f"{MAX_LINE // 2**20} MiB, the most that chipdask reads; remove its long fields."
    )
