"""A folder on any filesystem, with atomic writes and errors fit to show."""

import errno
import os
import posixpath
import re
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from chipdask.errors import ChipdaskError, InputError
from chipdask.store.redaction import redact

Location = str | os.PathLike[str]
Options = Mapping[str, Any] | None

# A put is atomic on these, they have no real folders, and making one would create a bucket.
_OBJECT_STORES = {"s3", "s3a", "gs", "gcs", "abfs", "az", "oss", "memory"}
_PARTIAL = re.compile(r"\.chipdask-[0-9a-f]{32}\.partial")


def partial_name() -> str:
    """A fresh name for a file that is still being written."""
    return f".chipdask-{uuid.uuid4().hex}.partial"


def is_partial(name: str) -> bool:
    return _PARTIAL.fullmatch(name) is not None


class Folder:
    """Files are named relative to the folder. A failure is a `ChipdaskError` without secrets."""

    def __init__(self, location: Location, storage_options: Options = None) -> None:
        url = os.fspath(location)
        self._options = dict(storage_options or {})
        self.shown = redact(url, self._options)
        try:
            self._fs, self.root = fsspec.core.url_to_fs(url, **self._options)
        except Exception as error:
            raise InputError(f"Cannot open {self.shown}: {self._reason(error)}.") from None
        protocols = self._fs.protocol
        protocols = {protocols} if isinstance(protocols, str) else set(protocols)
        self.is_local = isinstance(self._fs, LocalFileSystem)
        self._is_object_store = bool(protocols & _OBJECT_STORES)
        self._made: list[str] = []

    def path(self, name: str) -> str:
        return posixpath.join(self.root, name) if name else self.root

    def show(self, name: str) -> str:
        return posixpath.join(self.shown, name) if name else self.shown

    def names(self, inside: str = "") -> set[str]:
        """What the folder, or its subfolder `inside`, holds now. Empty if it does not exist."""
        path = self.path(inside)
        with self.explaining("list", inside), suppress(FileNotFoundError, NotADirectoryError):
            self._fs.invalidate_cache()
            found = {entry.rstrip("/") for entry in self._fs.ls(path, detail=False)}
            return {posixpath.basename(entry) for entry in found - {path.rstrip("/")}}
        return set()

    def matches(self) -> list[str]:
        """What the location matches when it is taken as a glob."""
        with self.explaining("list", ""):
            self._fs.invalidate_cache()
            return list(self._fs.glob(self.root))

    def kind(self, name: str = "") -> str | None:
        """Either "file" or "directory", or None if nothing is there."""
        with self.explaining("read", name), suppress(FileNotFoundError, NotADirectoryError):
            self._fs.invalidate_cache()
            return "directory" if self._fs.info(self.path(name))["type"] == "directory" else "file"
        return None

    def read(self, name: str) -> bytes | None:
        absent = (FileNotFoundError, NotADirectoryError, IsADirectoryError)
        with self.explaining("read", name), suppress(*absent):
            self._fs.invalidate_cache()
            return self._fs.cat_file(self.path(name))
        return None

    def write(self, name: str, data: bytes) -> None:
        """Create or replace a file in one step."""
        target = self.path(name)
        with self.explaining("write", name):
            if self._is_object_store:
                self._fs.pipe_file(target, data)
                return
            partial = posixpath.join(posixpath.dirname(target), partial_name())
            self._make(posixpath.dirname(target))
            try:
                with self._fs.open(partial, "wb") as file:
                    file.write(data)
                    if self.is_local:
                        file.flush()
                        os.fsync(file.fileno())
                self._rename(partial, target)
            except BaseException:
                with suppress(OSError):
                    self._fs.rm_file(partial)
                raise

    def move(self, source: str, target: str) -> None:
        """Replace `target` in one step. On an object store `source` lingers a moment longer."""
        with self.explaining("write", target):
            self._rename(self.path(source), self.path(target))

    def remove(self, name: str) -> None:
        with self.explaining("remove", name), suppress(FileNotFoundError):
            self._fs.rm_file(self.path(name))

    def remove_if_empty(self, name: str) -> None:
        if not self._is_object_store:
            with suppress(OSError):
                self._fs.rmdir(self.path(name))

    def create(self) -> None:
        if not self._is_object_store:
            with self.explaining("create", ""):
                self._make(self.root)

    def undo_create(self) -> None:
        """Remove the folders that this object made, where they are still empty."""
        while self._made:
            with suppress(OSError):
                self._fs.rmdir(self._made.pop())

    def probe(self) -> None:
        """Raise `InputError` unless a file can be written and removed here."""
        name = partial_name()
        with as_input_error():
            try:
                self.write(name, b"chipdask")
            except ChipdaskError as error:
                raise type(error)(str(error).replace(self.show(name), f"to {self.shown}")) from None
            self.remove(name)

    @contextmanager
    def explaining(self, verb: str, name: str) -> Iterator[None]:
        # Storage clients raise their own types (no credentials, no route), and their messages
        # may quote a signed URL: hence the broad catch and the dropped cause.
        try:
            yield
        except ChipdaskError:
            raise
        except Exception as error:
            failed = f"Cannot {verb} {self.show(name)}"
            if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
                raise DiskFull(f"{failed}: the disk is full. Free some space.") from None
            raise ChipdaskError(f"{failed}: {self._reason(error)}.") from None

    def _reason(self, error: Exception) -> str:
        text = getattr(error, "strerror", None) or str(error) or type(error).__name__
        return redact(text, self._options).rstrip(".")

    def _make(self, path: str) -> None:
        missing = []
        while path and path != posixpath.dirname(path) and not self._fs.exists(path):
            missing.append(path)
            path = posixpath.dirname(path)
        if missing:
            self._made += reversed(missing)
            self._fs.makedirs(missing[0], exist_ok=True)

    def _rename(self, source: str, target: str) -> None:
        if self.is_local:
            os.replace(source, target)
        elif self._is_object_store:
            self._fs.cp_file(source, target)
            self._fs.rm_file(source)
        else:
            self._fs.mv(source, target)


class DiskFull(ChipdaskError):
    """No room is left. Unlike a wrong path, that is never the caller's mistake."""


@contextmanager
def as_input_error() -> Iterator[None]:
    """Before any work is done, a place that cannot be used is a mistake in the request."""
    try:
        yield
    except (InputError, DiskFull):
        raise
    except ChipdaskError as error:
        raise InputError(error.template) from None
