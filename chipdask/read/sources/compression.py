"""Recognise compression by content, and read from any offset of what it holds."""

import bz2
import codecs
import io
import lzma
import re
import threading
import zlib
from collections import OrderedDict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any

import pyarrow as pa

from chipdask.errors import InputError, option
from chipdask.read.sources.files import File

_SIGNATURES = {
    "gzip": rb"\x1f\x8b",
    "bz2": rb"BZh[1-9](1AY&SY|\x17rE8P)",
    "zstd": rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
    "xz": rb"\xfd7zXZ\x00",
    "lz4": rb"\x04\x22\x4d\x18",
}
_STEP = 2**20
_BOOKMARK_EVERY = 2**24
_BOOKMARKS_KEPT = 1024  # of about 40 kB each


def codec_of(head: bytes) -> str | None:
    """The compression that a file's first bytes announce."""
    return next((codec for codec, sign in _SIGNATURES.items() if re.match(sign, head)), None)


@dataclass(frozen=True)
class Content:
    """What a file holds once it is decompressed and, if it is in a `wide` encoding, made UTF-8."""

    file: File
    wide: str | None = None

    @property
    def seekable(self) -> bool:
        """Whether a reader can start in the middle without decoding all that comes before."""
        return self.file.codec is None and self.file.member is None and self.wide is None

    @contextmanager
    def open(self, offset: int = 0) -> Iterator[IO[bytes]]:
        """A stream from `offset`, whose reads fall short only at the end."""
        with self.file.open() as stored:
            if self.seekable:
                if offset:
                    stored.seek(offset)
                yield stored
            else:
                yield io.BufferedReader(_Joined(self._chunks(stored, offset)))

    def head(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def estimated_size(self) -> int:
        """The length in bytes, judged for a compressed file by how its start unpacks."""
        if self.file.codec is None:
            return self.file.length // (2 if self.wide else 1)
        if self.file.length < _STEP // 4:
            return self.file.length * 4
        with self.file.open() as stored:
            size = 0
            for chunk in self._chunks(stored, 0):
                size += len(chunk)
                if stored.tell() >= 4 * _STEP or size >= 64 * _STEP:
                    break
            return size * self.file.length // max(stored.tell(), 1)

    def line_at(self, offset: int) -> int:
        """The number, from 1, of the line that holds the byte at `offset`."""
        feeds = returns = 0
        with self.open() as stream:
            while offset > 0 and (chunk := stream.read(min(offset, _STEP))):
                feeds, returns = feeds + chunk.count(b"\n"), returns + chunk.count(b"\r")
                offset -= len(chunk)
        return 1 + (feeds or returns)

    def _chunks(self, stored: IO[bytes], offset: int) -> Iterator[bytes]:
        position = 0
        if self.file.codec == "gzip":
            position, chunks = _gunzip(self.file, stored, 0 if self.wide else offset)
        else:
            stream = _decompressed(stored, self.file.codec)
            chunks = iter(lambda: stream.read(_STEP // 4), b"")
        for chunk in self._as_utf8(chunks) if self.wide else chunks:
            if position + len(chunk) > offset:
                yield chunk[max(offset - position, 0) :]
            position += len(chunk)

    def _as_utf8(self, chunks: Iterator[bytes]) -> Iterator[bytes]:
        try:
            yield from (text.encode() for text in codecs.iterdecode(chunks, self.wide or "utf-8"))
        except UnicodeError:
            raise InputError(
                f"{self.file.name} is not valid {self.wide} throughout; it may be truncated, "
                f"or need another {option('encoding')}."
            ) from None


def _decompressed(stored: IO[bytes], codec: str | None) -> Any:
    if codec is None:
        return stored
    if codec == "bz2":
        return bz2.BZ2File(stored)
    if codec == "xz":
        return lzma.LZMAFile(stored)
    return pa.CompressedInputStream(pa.PythonFile(stored, mode="r"), codec)


class _Joined(io.RawIOBase):
    def __init__(self, chunks: Iterator[bytes]) -> None:
        self._chunks = chunks
        self._rest = memoryview(b"")

    def readable(self) -> bool:
        return True

    def readinto(self, target: Any) -> int:
        self._rest = self._rest or memoryview(next(self._chunks, b""))
        size = min(len(target), len(self._rest))
        target[:size], self._rest = self._rest[:size], self._rest[size:]
        return size


# A gzip stream can only be decoded from its start. Each process therefore remembers the decoder's
# state at intervals, so that its tasks, in whatever order they come, skip through a file only once.
_bookmarks: OrderedDict[tuple[tuple[Any, ...], int], tuple[int, Any]] = OrderedDict()
_bookmarks_lock = threading.Lock()


def _gunzip(file: File, stored: IO[bytes], offset: int) -> tuple[int, Iterator[bytes]]:
    """Decompressed chunks from some position at or before `offset`, and that position."""
    key = (file.name, file.path, file.member, file.length, file.version)
    with _bookmarks_lock:
        known = [at for other, at in _bookmarks if other == key and at <= offset] if offset else []
        start = max(known, default=0)
        if start:
            consumed, decoder = _bookmarks[key, start]
            decoder = decoder.copy()
    if start:
        stored.seek(consumed)
    else:
        decoder = zlib.decompressobj(31)

    def chunks(position: int, decoder: Any) -> Iterator[bytes]:
        pending = b""
        while (pending := pending or stored.read(_STEP // 16)) or not decoder.eof:
            if decoder.eof:
                if not (pending := pending.lstrip(b"\0")):
                    continue
                decoder = zlib.decompressobj(31)
            # Stopping on round positions puts the bookmarks where tasks begin.
            chunk = decoder.decompress(pending, _STEP - position % _STEP)
            if not (chunk or pending or decoder.eof):
                raise EOFError("the compressed data ends early")
            pending = decoder.unused_data if decoder.eof else decoder.unconsumed_tail
            position += len(chunk)
            if chunk and position % _BOOKMARK_EVERY == 0 and file.version:
                with _bookmarks_lock:
                    _bookmarks[key, position] = (stored.tell() - len(pending), decoder.copy())
                    if len(_bookmarks) > _BOOKMARKS_KEPT:
                        _bookmarks.popitem(last=False)
            yield chunk

    return start, chunks(start, decoder)
