"""One stored file: how to open it, and how to blame it when that fails."""

import datetime as dt
import lzma
import os
import re
import shutil
import stat
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import IO, Any
from urllib.parse import unquote

import pyarrow as pa
from fsspec.implementations.local import LocalFileSystem

from chipdask.errors import ChipdaskError, InputError
from chipdask.store.redaction import redact

_FETCH_BYTES = 2**18
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)
_VERSIONS = ("ETag", "etag", "generation", "mtime", "LastModified", "last_modified", "created")


class Unreachable(ChipdaskError):
    """A store did not answer, as happens for some seconds when it restarts."""


@dataclass(frozen=True, eq=False)
class File:
    """A file on any fsspec file system, or a `member` of a zip archive there.

    Attributes
    ----------
    name
        How messages refer to it, with no secrets.
    size, version
        Its length in bytes, and something that changes when it is rewritten.
    folders
        The columns that its Hive-style folders stand for, with None for a blank.
    named
        Whether the user named this very file, and not a folder or pattern that holds it.
    codec
        Its compression, once that is known.
    member_size
        The length of the `member`, unpacked.
    note, schema, deleted
        What the log of a lake table says: a sentence on what was read, the columns that the table
        has now, and a bit for each of the file's rows, up to the last that was deleted.
    """

    fs: Any = field(repr=False)
    path: str = field(repr=False)
    name: str
    size: int
    version: str = ""
    folders: dict[str, str | None] = field(default_factory=dict)
    named: bool = True
    member: str | None = None
    codec: str | None = None
    member_size: int | None = None
    note: str | None = None
    schema: pa.Schema | None = field(default=None, repr=False)
    deleted: bytes = field(default=b"", repr=False)

    @classmethod
    def listed(cls, fs: Any, path: str, name: str, info: dict[str, Any], **facts: Any) -> "File":
        """The file that a listing describes."""
        if info["type"] == "other" or info.get("size") is None:
            raise InputError(
                f"{name} is a pipe, device or stream of no known size; save it to a file, or "
                "send it to standard input and give - as the input."
            )
        facts = {"folders": folder_columns(path), **facts}
        return cls(fs, path, name, int(info["size"]), next(iter(versions(info)), ""), **facts)

    @property
    def length(self) -> int:
        """How many bytes `open` gives."""
        return self.size if self.member_size is None else self.member_size

    @property
    def is_local(self) -> bool:
        return isinstance(self.fs, LocalFileSystem)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The bytes as they are stored, compressed or not."""
        with self.watched(), ExitStack() as stack:
            stream: IO[bytes]
            if self.is_local:
                stream = stack.enter_context(open(self.path, "rb"))
            else:
                stream = self._open_remote(stack)
            if self.member is not None:
                archive = stack.enter_context(zipfile.ZipFile(stream))
                stream = stack.enter_context(archive.open(self.member))
            yield stream

    def _open_remote(self, stack: ExitStack) -> IO[bytes]:
        # The default of some stores is to fetch 50 MB for the sake of a header.
        stream = stack.enter_context(self.fs.open(self.path, "rb", block_size=_FETCH_BYTES))
        if not self.path.startswith(("http://", "https://")):
            return stream
        try:
            stream.seek(1), stream.read(1), stream.seek(0)
            return stream
        except ValueError:  # a simple web server, which sends only whole files
            copy = stack.enter_context(tempfile.TemporaryFile())  # noqa: SIM115
            with self.fs.open(self.path, "rb", block_size=0) as whole:
                shutil.copyfileobj(whole, copy, _FETCH_BYTES)
            copy.seek(0)
            return copy

    @contextmanager
    def watched(self) -> Iterator[None]:
        """Around any reading: the file must be the one that was listed, both before and after.

        A task may run again long after the others, and must not then see other rows.
        """
        with self._blamed():
            self._check()
            try:
                yield
            except Exception:
                self._check()
                raise
            self._check()

    def _check(self) -> None:
        self.fs.invalidate_cache(self.path)
        now = describe(self.fs, self.path)
        known = versions(now)
        if now.get("size") not in (None, self.size) or (
            self.version and known and self.version not in known
        ):
            raise InputError(
                f"{self.name} changed during the run, after it was listed; run again when nothing "
                "is writing to it."
            )

    @contextmanager
    def _blamed(self) -> Iterator[None]:
        """Turn whatever goes wrong inside into one sentence that names this file."""
        try:
            yield
        except (ChipdaskError, MemoryError):
            raise
        except FileNotFoundError:
            raise InputError(
                f"{self.name} does not exist: it vanished during the run, or a worker on another "
                "machine cannot see it."
            ) from None
        except PermissionError as error:
            raise InputError(f"Cannot read {self.name}: {self._reason(error)}.") from None
        except Exception as error:
            # Decoders report damage as a bare OSError, which a failing disk or network never is.
            if isinstance(error, _DAMAGE) or (type(error) is OSError and error.errno is None):
                raise self.damaged(self._reason(error)) from None
            # Each store's client has its own classes for these, with no base in common.
            is_passing = any(re.search("Connect|Timeout", c.__name__) for c in type(error).__mro__)
            fault = Unreachable if is_passing else ChipdaskError
            raise fault(f"Cannot read {self.name}: {self._reason(error)}.") from error

    def damaged(self, reason: str) -> InputError:
        return InputError(f"{self.name} is truncated or corrupt ({reason}); replace or remove it.")

    def _reason(self, error: Exception) -> str:
        return reason_for(error, getattr(self.fs, "storage_options", None))


def folder_columns(path: str) -> dict[str, str | None]:
    """The columns that Hive-style folders stand for.

    >>> folder_columns("lake/date=2024-01-31/part-0.parquet")
    {'date': '2024-01-31'}
    """
    pairs = (part.split("=", 1) for part in path.split("/")[:-1] if "=" in part[1:])
    return {
        unquote(key): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for key, value in pairs
    }


def describe(fs: Any, path: str) -> dict[str, Any]:
    """As `fs.info`, but a local link is followed and its time is to the nanosecond."""
    if not isinstance(fs, LocalFileSystem):
        return fs.info(path)
    status = os.stat(path)
    kind = {stat.S_IFDIR: "directory", stat.S_IFREG: "file"}.get(stat.S_IFMT(status.st_mode))
    return {"type": kind or "other", "size": status.st_size, "mtime": status.st_mtime_ns}


def versions(info: dict[str, Any]) -> list[str]:
    """Whatever in a file's description changes when it is rewritten, the surest first."""
    found = [info[key] for key in _VERSIONS if info.get(key)]
    # A store may give one time as a number in a listing, and as a date for a single file.
    return [str(value.timestamp() if isinstance(value, dt.datetime) else value) for value in found]


def reason_for(error: Exception, storage_options: dict[str, Any] | None) -> str:
    """A library's complaint as one short clause with no secrets."""
    text = redact(getattr(error, "strerror", None) or str(error), storage_options)
    line = " ".join(re.sub(r"\x1b\[[\d;]*m", "", text).split()) or type(error).__name__
    return "".join(filter(str.isprintable, line))[:400].rstrip(". ")
