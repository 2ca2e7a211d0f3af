"""Records on their way through an exchange, and where a worker keeps those that have arrived."""

import errno
import mmap
import os
import shutil
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from chipdask.errors import ChipdaskError

SLAB_PARCELS, SLAB_WORDS = 16, 2**23
"""A mapping has room for so many parcels like its first, in at most 64 MiB."""
SPILLING_SHARE = 0.25
"""Once records go to disk anyway, the share of the budget that gathers them into large writes."""
WRITTEN_BYTES = 2**21
"""At a time. The system takes a few large writes much faster than one for each run."""


@dataclass(frozen=True)
class Parcels:
    """Records sorted by destination."""

    records: np.ndarray
    """int64, (records, words)."""
    bounds: np.ndarray
    """Destination d gets `records[bounds[d]:bounds[d + 1]]`."""

    def __sizeof__(self) -> int:
        return self.records.nbytes

    def run(self, destination: int) -> np.ndarray:
        """One destination's records, read-only."""
        run = self.records[self.bounds[destination] : self.bounds[destination + 1]]
        run.flags.writeable = False
        return run

    def for_range(self, first: int, stop: int) -> "Parcels":
        """The records of some destinations, which are then numbered from zero."""
        bounds = self.bounds[first : stop + 1]
        return Parcels(self.records[bounds[0] : bounds[-1]], bounds - bounds[0])


class Slabs:
    """Copies parcels that will be dropped together to memory that the system then gets back, as
    the heap's may not. They share large mappings, which fill quickest."""

    def __init__(self) -> None:
        self._lock, self._used = threading.Lock(), 0
        self._open: Callable[[], np.ndarray | None] = lambda: None

    def __reduce__(self) -> tuple[type["Slabs"], tuple[()]]:
        return Slabs, ()

    def copy(self, parcels: Parcels) -> Parcels:
        size = parcels.records.size
        with self._lock:
            if (slab := self._open()) is None or self._used + size > len(slab):
                slab = _mapped(max(size, min(SLAB_PARCELS * size, SLAB_WORDS), 1))
                self._open, self._used = weakref.ref(slab), 0
            records = slab[self._used : self._used + size].reshape(parcels.records.shape)
            self._used += size
        records[:] = parcels.records
        return Parcels(records, parcels.bounds)


def _mapped(n_words: int) -> np.ndarray:
    memory = mmap.mmap(-1, 8 * n_words, access=mmap.ACCESS_COPY)
    with suppress(AttributeError, OSError):
        memory.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(memory, np.int64)


class Inbox:
    """Keeps parcels in memory up to `budget` bytes, and past that in a file for each destination.

    Reading takes nothing away, so a task that is run twice gets the same records.
    """

    def __init__(self, folder: Path, budget: float) -> None:
        self._folder, self._budget = folder, budget
        self._lock = threading.Lock()
        self._in_memory: dict[int, Parcels] = {}
        self._bytes = 0
        self._on_disk: dict[int, tuple[np.ndarray, int]] = {}
        """For each source, in the order written: its records by destination, and their words."""
        self._failure: OSError | None = None
        self._closed = False

    def add(self, source: int, parcels: Parcels) -> None:
        """Take a source's parcels, unless they came before. A failure waits for `check`."""
        with self._lock:
            if (
                self._closed
                or self._failure
                or source in self._in_memory
                or source in self._on_disk
            ):
                return
            self._in_memory[source] = parcels
            self._bytes += parcels.records.nbytes
            if self._bytes > self._budget * (SPILLING_SHARE if self._on_disk else 1):
                try:
                    self._spill()
                except OSError as error:
                    self._failure = error.with_traceback(None)
                self._in_memory, self._bytes = {}, 0

    def _spill(self) -> None:
        self._folder.mkdir(exist_ok=True)
        batch = self._in_memory.values()
        for destination in range(len(next(iter(batch)).bounds) - 1):
            with open(self._folder / str(destination), "ab", WRITTEN_BYTES) as file:
                file.writelines(parcels.run(destination).ravel().data for parcels in batch)
        for source, parcels in self._in_memory.items():
            self._on_disk[source] = np.diff(parcels.bounds), parcels.records.shape[1]

    def check(self) -> None:
        """Raise `ChipdaskError` if records were lost because they could not be written."""
        if self._failure:
            full = self._failure.errno in (errno.ENOSPC, errno.EDQUOT)
            raise ChipdaskError(
                f"A worker's disk {'is full' if full else f'failed ({self._failure})'}, so the "
                "shuffle cannot spill. Free some space, or set DASK_TEMPORARY_DIRECTORY for the "
                "workers to a folder on a larger disk."
            )

    def runs(self, destination: int) -> list[np.ndarray]:
        """A destination's records from each source, read-only and in the sources' order."""
        self.check()
        runs = {source: parcels.run(destination) for source, parcels in self._in_memory.items()}
        if self._on_disk:
            words, start = _read_once(self._folder / str(destination)), 0
            for source, (lengths, width) in self._on_disk.items():
                length = int(lengths[destination])
                runs[source] = words[start : start + length * width].reshape(length, width)
                start += length * width
        return [runs[source] for source in sorted(runs)]

    def close(self) -> None:
        with self._lock:
            self._closed, self._in_memory = True, {}
            shutil.rmtree(self._folder, ignore_errors=True)


def _read_once(path: Path) -> np.ndarray:
    """A file's words, read-only. It then leaves the system's cache to the files still unread."""
    with open(path, "rb") as file:
        words = np.fromfile(file, np.int64)
        with suppress(AttributeError, OSError):
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
    words.flags.writeable = False
    return words
