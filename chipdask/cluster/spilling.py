"""Where a local worker keeps its values: in memory, or written once to a file that is then mapped.

A fit reads every shard in turn, again and again. Under Dask's own store each read of a spilled
value deletes its file and pushes another value out, so a log that does not fit is read *and
written* whole on every pass. Here an array that a task passes on is not even written again with the
task's result, which is safe as long as tasks leave their inputs as they are.
"""

import itertools
import mmap
import pickle
import weakref
from collections import OrderedDict
from collections.abc import Iterator, MutableMapping
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from dask.sizeof import sizeof
from dask.typing import Key

from chipdask.cluster.allocator import hand_back_free_memory

ALIGNMENT = 64
"""Of each array in a file: a cache line, and enough for any vector instruction."""
SMALLEST_BYTES = 2**16
"""Spilling a smaller value frees too little to be worth a file."""


class _File:
    """It is deleted once no value and no mapping needs it."""

    def __init__(self, path: Path) -> None:
        self.path = path
        weakref.finalize(self, _remove, path)


Place = tuple[_File, slice]


class MappedStore(MutableMapping[Key, Any]):
    """A worker's `data`. `fast` and `evict` are Dask's protocol for spilling under pressure."""

    def __init__(self, worker_local_directory: str, budget: int) -> None:
        self._folder, self._budget = Path(worker_local_directory, "storage"), budget
        self._folder.mkdir(exist_ok=True)
        self._names = itertools.count()
        self._values: dict[Key, Any] = {}
        self._files: dict[Key, list[Place]] = {}
        """Where a value's pickle is, and then each of its arrays."""
        self._mappings = weakref.WeakKeyDictionary[mmap.mmap, tuple[_File, int]]()
        """The file and the address of each mapping that is in use."""
        self.fast: OrderedDict[Key, int] = OrderedDict()
        """The bytes of each value in memory that can be spilled, least lately used first."""
        self._bytes = 0

    def __setitem__(self, key: Key, value: Any) -> None:
        if key in self:
            del self[key]
        self._values[key] = value
        if (size := sizeof(value)) >= SMALLEST_BYTES:
            self.fast[key] = size
            self._bytes += size
        while self._bytes > self._budget and self._spill() >= 0:
            pass

    def __getitem__(self, key: Key) -> Any:
        if key in self._values:
            if key in self.fast:
                self.fast.move_to_end(key)
            return self._values[key]
        mapped = {file: self._map(file) for file in {file for file, _ in self._files[key]}}
        pickled, *buffers = (mapped[file][span] for file, span in self._files[key])
        return pickle.loads(pickled, buffers=buffers)

    def __delitem__(self, key: Key) -> None:
        if key in self._values:
            del self._values[key]
            self._bytes -= self.fast.pop(key, 0)
        else:
            del self._files[key]

    def __contains__(self, key: object) -> bool:
        return key in self._values or key in self._files

    def __iter__(self) -> Iterator[Key]:
        return itertools.chain(self._values, self._files)

    def __len__(self) -> int:
        return len(self._values) + len(self._files)

    def evict(self) -> int:
        """Spill one value and return its bytes, or -1 if none could be."""
        size = self._spill()
        hand_back_free_memory()  # or Dask, seeing no change, would go on to spill them all
        return size

    def _spill(self) -> int:
        if not self.fast:
            return -1
        key, size = next(iter(self.fast.items()))
        try:
            self._files[key] = self._write(self._values[key])
        except OSError:  # The disk is full. The value stays, and the next one tries again.
            return -1
        except (pickle.PicklingError, AttributeError, TypeError):
            pass  # It stays in memory for good.
        else:
            del self._values[key]
        self._bytes -= self.fast.pop(key)
        return size

    def _map(self, file: _File) -> memoryview:
        """Only the pages that a task touches are read, and they go when it ends."""
        with open(file.path, "rb") as opened:
            mapping = mmap.mmap(opened.fileno(), 0, access=mmap.ACCESS_COPY)
        self._mappings[mapping] = file, _address(view := memoryview(mapping))
        return view

    def _write(self, value: Any) -> list[Place]:
        buffers: list[pickle.PickleBuffer] = []
        pickled = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
        file, places = _File(self._folder / str(next(self._names))), []
        with open(file.path, "wb") as opened:
            for part in (memoryview(pickled), *(buffer.raw() for buffer in buffers)):
                places.append(self._written(part) or (file, _append(part, opened)))
        return places

    def _written(self, part: memoryview) -> Place | None:
        """Where a large array is on disk already, if it was mapped from there."""
        if part.nbytes >= SMALLEST_BYTES:
            address = _address(part)
            for mapping, (file, start) in list(self._mappings.items()):
                if 0 <= (offset := address - start) <= len(mapping) - part.nbytes:
                    return file, slice(offset, offset + part.nbytes)
        return None


def _append(part: memoryview, file: BinaryIO) -> slice:
    file.write(bytes(-file.tell() % ALIGNMENT))
    start = file.tell()
    return slice(start, start + file.write(part))


def _address(view: memoryview) -> int:
    return np.frombuffer(view, np.uint8).ctypes.data


def _remove(path: Path) -> None:
    with suppress(OSError):  # The worker's folder may be gone.
        path.unlink()
