"""Find the table that a file lies in, however far above it the table's log is."""

import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any

from fsspec.implementations.local import LocalFileSystem

from chipdask.errors import InputError
from chipdask.read.sources.files import reason_for
from chipdask.read.sources.lakes.delta import read_delta
from chipdask.read.sources.lakes.iceberg import METADATA, read_iceberg
from chipdask.read.sources.lakes.snapshot import Root, Snapshot
from chipdask.read.sources.lakes.spark import read_spark


def _refuse_hudi(root: Root) -> Snapshot:
    raise InputError(
        f"{root.name} is a Hudi table, whose files may hold deleted rows; export it as Parquet, "
        "or pass it as a Dask frame."
    )


# A table may keep the logs of several formats, and the first here is then its own or as good.
_FORMATS: dict[str, tuple[str, Callable[..., Snapshot]]] = {
    "_delta_log": ("Delta table", read_delta),
    "metadata": ("Iceberg table", read_iceberg),
    ".hoodie": ("Hudi table", _refuse_hudi),
    "_spark_metadata": ("Spark output", read_spark),
}


def parents(path: str) -> Iterator[str]:
    """The folders that hold a path, from the nearest on."""
    while path := path.rpartition("/")[0]:
        yield path


class Lakes:
    """The tables on one file system. Each folder is looked at once, and each log read once."""

    def __init__(self, fs: Any) -> None:
        self.fs, self.is_local = fs, isinstance(fs, LocalFileSystem)
        self._markers: dict[str, str | None] = {}
        self._snapshots: dict[tuple[str, ...], Snapshot] = {}

    def owner(self, path: str, listed: str) -> tuple[str, str] | None:
        """The nearest table above a file, and the file's path as that table knows it.

        The folders in and below `listed` are known to be small enough to list.
        """
        if path.startswith(("http://", "https://")):
            return None
        real = os.path.realpath(path).replace(os.sep, "/") if self.is_local else path
        for spelling in dict.fromkeys([path, real]):
            for folder in parents(spelling):
                if folder not in self._markers:
                    self._markers[folder] = self._marker(folder, len(folder) >= len(listed))
                if self._markers[folder]:
                    return folder, spelling
        return None

    def snapshot(self, root: Root, *chosen: str) -> Snapshot:
        """The state of a table that `owner` found, or of an Iceberg table's `chosen` metadata."""
        kind, read = _FORMATS["metadata" if chosen else self._markers[root.path] or ""]
        if (key := (root.path, *chosen)) not in self._snapshots:
            try:
                self._snapshots[key] = read(root, *chosen)
            except (InputError, MemoryError):
                raise
            except Exception as error:
                reason = reason_for(error, getattr(self.fs, "storage_options", None))
                raise InputError(f"Cannot read the {kind} {root.name}: {reason}.") from None
        return self._snapshots[key]

    def _marker(self, folder: str, may_list: bool) -> str | None:
        root, candidates = Root(self.fs, folder, ""), list(_FORMATS)
        # A user may be allowed to see a partition and nothing above it.
        with suppress(PermissionError, FileNotFoundError):
            if may_list and not self.is_local:
                names = set(root.names(""))
                candidates = [name for name in candidates if name in names]
        for name in candidates:
            with suppress(PermissionError, FileNotFoundError):
                if self.fs.isdir(f"{folder}/{name}") and (
                    name != "metadata" or any(map(METADATA.fullmatch, root.names(name)))
                ):
                    return name
        return None
