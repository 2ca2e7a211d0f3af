"""The arrays of finished stages, kept so that an interrupted job can resume."""

import hashlib
import io
import json
import os
import re
import zipfile
from collections.abc import Mapping
from urllib.parse import quote

import numpy as np

from chipdask.store.folder import Folder, Location, Options, is_partial

_ANY_CHECKPOINT = re.compile(r"chipdask-[0-9a-f]{24}-.+\.npz")


class Checkpoint:
    """Named sets of arrays in a folder that the client and the workers can all reach.

    `key` stands for everything the arrays depend on. Arrays saved under one key are invisible
    under any other, so stale work is never resumed.
    """

    def __init__(self, folder: Location, key: str, storage_options: Options = None) -> None:
        location = os.fspath(folder)
        # Workers have working directories of their own.
        self.folder = (
            location if "://" in location else os.path.abspath(os.path.expanduser(location))
        )
        self.key = key
        self._storage_options = storage_options
        self._prefix = f"chipdask-{hashlib.sha256(key.encode()).hexdigest()[:24]}-"

    def __dask_tokenize__(self) -> tuple[str, str, str]:
        return type(self).__name__, self.folder, self.key

    def narrowed(self, key: str) -> "Checkpoint":
        """A checkpoint in the same folder, for arrays that depend on `key` as well."""
        return Checkpoint(self.folder, f"{self.key}/{key}", self._storage_options)

    def save(self, name: str, arrays: Mapping[str, np.ndarray]) -> None:
        """Store `arrays` in one step. An object array may hold only text and plain numbers."""
        buffer = io.BytesIO()
        with zipfile.ZipFile(buffer, "w") as archive:
            for label, array in arrays.items():
                array = np.asarray(array)
                if array.dtype == object:
                    archive.writestr(f"{label}.json", json.dumps(array.tolist()))
                else:
                    with archive.open(f"{label}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
            archive.comment = str(len(arrays)).encode()
        self._open().write(self._file(name), buffer.getvalue())

    def load(self, name: str) -> dict[str, np.ndarray] | None:
        """The arrays saved as `name`, or None if they are absent or damaged."""
        data = self._open().read(self._file(name))
        if data is None:
            return None
        try:
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                arrays = dict(_array(member, archive.read(member)) for member in archive.namelist())
                return arrays if len(arrays) == int(archive.comment) else None
        except (zipfile.BadZipFile, ValueError, EOFError, OSError, RuntimeError):
            return None

    def has(self, name: str) -> bool:
        """Whether `name` was saved. It is not read, so `load` may still find it damaged."""
        return self._open().kind(self._file(name)) == "file"

    def clear(self, *, every_key: bool = False) -> None:
        """Remove this key's files, or those of every key, and nothing that is not a checkpoint."""
        folder = self._open()
        for name in folder.names():
            saved = _ANY_CHECKPOINT.fullmatch(name)
            if (saved and name.startswith(self._prefix)) or (
                every_key and (saved or is_partial(name))
            ):
                folder.remove(name)
        if every_key:
            folder.remove_if_empty("")

    def _open(self) -> Folder:
        return Folder(self.folder, self._storage_options)

    def _file(self, name: str) -> str:
        return f"{self._prefix}{quote(name, safe='')}.npz"


def _array(member: str, data: bytes) -> tuple[str, np.ndarray]:
    label, _, suffix = member.rpartition(".")
    if suffix == "json":
        return label, np.array(json.loads(data), dtype=object)
    return label, np.lib.format.read_array(io.BytesIO(data), allow_pickle=False)
