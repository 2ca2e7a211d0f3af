"""Where a local worker keeps its values: in memory, or written once to a file that is then mapped.

A fit reads every shard in turn, again and again. Under Dask's own store each read of a spilled
value deletes its file and pushes another value out, so a log that does not fit is read *and
written* whole on every pass.
"""

import itertools
import mmap
import pickle
from collections import OrderedDict
from collections.abc import Iterator, MutableMapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from dask.sizeof import sizeof
from dask.typing import Key

from chipdask.cluster.tidying import hand_back_free_memory

ALIGNMENT = 64
"""Of each array in a file: a cache line, and enough for any vector instruction."""
SMALLEST_BYTES = 2**16
"""Spilling a smaller value frees too little to be worth a file."""


class MappedStore(MutableMapping[Key, Any]):
    """A worker's `data`. `fast` and `evict` are Dask's protocol for spilling under pressure."""

    def __init__(self, worker_local_directory: str, budget: int) -> None:
        self._folder, self._budget = Path(worker_local_directory, "storage"), budget
        self._folder.mkdir(exist_ok=True)
        self._names = itertools.count()
        self._values: dict[Key, Any] = {}
        self._files: dict[Key, tuple[Path, list[slice]]] = {}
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
        path, spans = self._files[key]
        with open(path, "rb") as file:
            # Only the pages that a task touches are read, and they go when it ends.
            mapped = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
        return pickle.loads(mapped[spans[0]], buffers=[mapped[span] for span in spans[1:]])

    def __delitem__(self, key: Key) -> None:
        if key in self._values:
            del self._values[key]
            self._bytes -= self.fast.pop(key, 0)
        else:
            path, _ = self._files.pop(key)
            with suppress(OSError):  # Windows keeps a mapped file, until the folder is removed.
                path.unlink()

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
        path = self._folder / str(next(self._names))
        try:
            self._files[key] = path, _write(self._values[key], path)
        except OSError:  # The disk is full. The value stays, and the next one tries again.
            path.unlink(missing_ok=True)
            return -1
        except (pickle.PicklingError, AttributeError, TypeError):
            pass  # It stays in memory for good.
        else:
            del self._values[key]
        self._bytes -= self.fast.pop(key)
        return size


def _write(value: Any, path: Path) -> list[slice]:
    """Where in the file the pickle is, and then each of its arrays."""
    buffers: list[pickle.PickleBuffer] = []
    pickled = pickle.dumps(value, protocol=5, buffer_callback=buffers.append)
    spans = []
    with open(path, "wb") as file:
        for part in (memoryview(pickled), *(buffer.raw() for buffer in buffers)):
            file.write(bytes(-file.tell() % ALIGNMENT))
            spans.append(slice(file.tell(), file.tell() + part.nbytes))
            file.write(part)
    return spans
