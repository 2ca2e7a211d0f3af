"""What a lake table's log says, whichever format it is in."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa


@dataclass(frozen=True)
class Root:
    """A table's folder. `name` is how messages refer to it."""

    fs: Any
    path: str
    name: str

    def names(self, inside: str) -> list[str]:
        """What one of its folders holds."""
        found = self.fs.ls(f"{self.path}/{inside}".rstrip("/"), detail=False)
        return sorted(path.rstrip("/").rpartition("/")[2] for path in found)


@dataclass(frozen=True)
class Live:
    """A file of the table. `folders` (None to go by the path) and `deleted` are a `File`'s."""

    relative: str
    folders: dict[str, str | None] | None = None
    deleted: bytes = b""


@dataclass(frozen=True)
class Snapshot:
    """The files that count now, the columns that the table has now, and a sentence on both."""

    files: list[Live] = field(repr=False)
    note: str
    schema: pa.Schema | None = None


def packed(deleted_rows: np.ndarray) -> bytes:
    """Numbers of rows, from 0, as one bit for each row."""
    mask = np.zeros(deleted_rows.max(initial=-1) + 1, bool)
    mask[deleted_rows] = True
    return np.packbits(mask).tobytes()
