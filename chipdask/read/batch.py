"""The cleaned events that reading hands to the next stage."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pyarrow as pa

# An int64 NumPy array, or an Arrow array (plain or chunked) of text, which may be a dictionary.
Ids: TypeAlias = Any


@dataclass(frozen=True, eq=False)
class Batch:
    """Some events of a log, with no blanks and no self-loops. The arrays may be read-only.

    Attributes
    ----------
    sender, receiver
        Both int64 NumPy arrays or both Arrow text. The integer 7 in one batch and the text "7" in
        another are the same node. A dictionary may hold entries that no row uses, or repeat one.
    time
        Finite float64 offsets from the origin of the log's clock.
    dropped
        Reason -> number of rows that were read and left out.
    count
        float64: how many events each row stands for. Empty if each is one event.
    """

    sender: Ids
    receiver: Ids
    time: np.ndarray
    dropped: dict[str, int] = field(default_factory=dict)
    count: np.ndarray = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self.time)

    def __sizeof__(self) -> int:
        # Dask decides what to spill to disk by this figure.
        return self.sender.nbytes + self.receiver.nbytes + self.time.nbytes + self.count.nbytes

    @property
    def n_events(self) -> int:
        return int(self.count.sum(dtype=np.int64)) if len(self.count) else len(self)


def join_batches(batches: Sequence[Batch]) -> Batch:
    """Put batches end to end. The ids are text if those of any batch are."""
    dropped = dict(sum((Counter(batch.dropped) for batch in batches), Counter()))
    filled = [batch for batch in batches if len(batch)]
    if not filled:
        return Batch(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), dropped)
    if len(filled) == 1:
        return replace(filled[0], dropped=dropped)
    return Batch(
        join_ids([batch.sender for batch in filled]),
        join_ids([batch.receiver for batch in filled]),
        np.concatenate([batch.time for batch in filled]),
        dropped,
        np.concatenate([batch.count for batch in filled]),
    )


def as_text(ids: Ids) -> pa.ChunkedArray:
    """Spell ids of any kind as plain Arrow strings."""
    if not isinstance(ids, pa.ChunkedArray):
        ids = pa.chunked_array([ids])
    return ids.cast(pa.string())


def join_ids(columns: list[Ids]) -> Ids:
    """Put columns of ids end to end, as text if any is."""
    if all(isinstance(column, np.ndarray) for column in columns):
        return np.concatenate(columns)
    if len({getattr(column, "type", None) for column in columns}) > 1:
        columns = [as_text(column) for column in columns]
    return pa.chunked_array([part for ids in columns for part in getattr(ids, "chunks", [ids])])
