"""One stored file: how to open it, and how to blame it when that fails."""

import lzma
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from typing import IO, Any

import pyarrow as pa
from fsspec.implementations.local import LocalFileSystem

from chipdask.errors import ChipdaskError, InputError
from chipdask.store.redaction import redact

_FETCH_BYTES = 2**18
_DAMAGE = (EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, pa.ArrowException)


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

    @property
    def is_local(self) -> bool:
        return isinstance(self.fs, LocalFileSystem)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """The bytes as they are stored, compressed or not."""
        with self.blamed(), ExitStack() as stack:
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
    def blamed(self) -> Iterator[None]:
        """Turn whatever goes wrong inside into one sentence that names this file."""
        try:
            yield
        except (ChipdaskError, MemoryError):
            raise
        except FileNotFoundError:
            raise InputError(f"{self.name} does not exist, or vanished during the run.") from None
        except PermissionError as error:
            raise InputError(f"Cannot read {self.name}: {self._reason(error)}.") from None
        except Exception as error:
            # Decoders report damage as a bare OSError, which a failing disk or network never is.
            if isinstance(error, _DAMAGE) or (type(error) is OSError and error.errno is None):
                raise self.damaged(self._reason(error)) from None
            raise ChipdaskError(f"Cannot read {self.name}: {self._reason(error)}.") from error

    def damaged(self, reason: str) -> InputError:
        return InputError(f"{self.name} is truncated or corrupt ({reason}); replace or remove it.")

    def _reason(self, error: Exception) -> str:
        return reason_for(error, getattr(self.fs, "storage_options", None))


def reason_for(error: Exception, storage_options: dict[str, Any] | None) -> str:
    """A library's complaint as one short clause with no secrets."""
    text = redact(getattr(error, "strerror", None) or str(error), storage_options)
    line = (text.strip().splitlines() or [type(error).__name__])[0]
    return "".join(filter(str.isprintable, line))[:200].rstrip(". ")
