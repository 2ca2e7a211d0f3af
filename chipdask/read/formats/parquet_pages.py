"""A quick way to read the commonest Parquet column: numbers with no blanks, under Snappy.

Snappy is most of the time that a large lake takes to read, and cramjam's is three times as fast as
the one in Arrow's wheels. Arrow cannot be given another, so the pages are walked here. Whatever is
not plainly in order, damage included, is left for Arrow to read or to report.
"""

import zlib

import cramjam
import numpy as np

from chipdask.read.formats.parquet_kernels import ABSENT, INNER, look_up, number_at, read_header

# The format's own numbers: for kinds of page, for encodings, and for the fields of a page's header.
_DATA, _DICTIONARY, _DATA_V2 = 0, 2, 3
_PLAIN, _OLD_CODES, _RUNS, _CODES = 0, 2, 3, 8
_KIND, _SIZE, _STORED_SIZE, _CHECKSUM = 1, 2, 3, 4
_N_VALUES, _ENCODING, _LEVEL_ENCODING = (INNER + field for field in (1, 2, 3))
_V2_ENCODING, _V2_LEVEL_BYTES, _V2_COMPRESSED = (INNER + field for field in (4, 5, 7))
_MOST_SHRINKING = 22
"""Snappy's longest copy has 64 bytes, and takes three."""


class _Unusual(Exception):
    """The pages are not of the simple kind."""


def decode_chunk(chunk: np.ndarray, nullable: bool, out: np.ndarray) -> bool:
    """Fill `out`, of unsigned integers as wide as the values, from read-only bytes, or say no."""
    dictionary, rest, at, fields = out[:0], out, 0, np.empty(2 * INNER, np.int64)
    try:
        while at < len(chunk):
            at, header = read_header(chunk, at, fields), fields.tolist()
            stored, at = chunk[at : at + header[_STORED_SIZE]], at + header[_STORED_SIZE]
            n, checksum = header[_N_VALUES], header[_CHECKSUM]
            _expect(at <= len(chunk) and len(stored) == header[_STORED_SIZE])
            _expect(0 <= header[_SIZE] <= _MOST_SHRINKING * len(stored))
            _expect(checksum == ABSENT or zlib.crc32(stored.data) == checksum % 2**32)
            if header[_KIND] == _DICTIONARY:
                dictionary = _unpacked(stored, header[_SIZE]).view(out.dtype)
                _expect(header[_ENCODING] in (_PLAIN, _OLD_CODES) and n == len(dictionary))
            else:
                _expect(0 <= n <= len(rest))
                _decode_page(header, stored, nullable, dictionary, rest[:n])
                rest = rest[n:]
    except (_Unusual, ValueError, cramjam.DecompressionError):
        return False
    return not len(rest)


def _decode_page(
    header: list[int], stored: np.ndarray, nullable: bool, dictionary: np.ndarray, out: np.ndarray
) -> None:
    """A page starts with marks that say which of its values are blank."""
    size, out_bytes = header[_SIZE], out.view(np.uint8)
    if header[_KIND] == _DATA_V2:
        encoding, start = header[_V2_ENCODING], header[_V2_LEVEL_BYTES]
        _expect(0 <= start <= size)
        marks, content = stored[:start], stored[start:]
        if header[_V2_COMPRESSED]:
            content = _unpacked(content, size - start, out_bytes if encoding == _PLAIN else None)
    else:
        _expect(header[_KIND] == _DATA and (header[_LEVEL_ENCODING] == _RUNS or not nullable))
        encoding, content = header[_ENCODING], _unpacked(stored, size)
        start = 4 + int.from_bytes(content[:4].data, "little") if nullable else 0
        marks, content = content[4:start], content[start:]
    if encoding == _PLAIN:  # A blank takes no room, so a page with one is too short.
        _expect(len(content) == len(out_bytes))
        if content is not out_bytes:
            out_bytes[:] = content
    else:
        run, at = number_at(_frozen(marks), 0)
        _expect(not nullable or (run == 2 * len(out) and marks[at:].tolist() == [1]))
        _expect(encoding in (_CODES, _OLD_CODES) and look_up(_frozen(content), dictionary, out))


def _unpacked(stored: np.ndarray, size: int, into: np.ndarray | None = None) -> np.ndarray:
    content = np.empty(size, np.uint8) if into is None else into
    _expect(cramjam.snappy.decompress_raw_into(stored.data, content.data) == size == len(content))
    return content


def _frozen(data: np.ndarray) -> np.ndarray:
    """One signature for the kernels, whoever owns the memory."""
    return np.frombuffer(data.data.toreadonly(), np.uint8)


def _expect(holds: bool) -> None:
    if not holds:
        raise _Unusual
