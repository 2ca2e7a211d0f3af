"""64-bit keys for node ids, so that the shuffle needs no dictionary of all nodes beforehand.

An integer id is its own key, and so is text that spells one in the usual way: `7` is one node
whatever type each file gave it, and `007` is another. Other text is hashed into the lowest quarter
of the int64 range, and the text is kept beside its key. Two ids with one key are found when those
tables are merged, and the log is then read again with another salt.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from chipdask.read import Batch
from chipdask.shard import key_kernels


class KeyCollision(Exception):
    """Two different ids were given the same key."""


@dataclass(frozen=True)
class Names:
    """The text behind hashed keys, sorted by key."""

    keys: np.ndarray
    text: pa.Array
    any_text: bool
    """Whether some ids were given as text, so that all should come back as text."""

    def __sizeof__(self) -> int:
        return self.keys.nbytes + self.text.nbytes


def _no_names(any_text: bool = False) -> Names:
    return Names(np.empty(0, np.int64), pa.array([], pa.large_string()), any_text)


def key_ids(batch: Batch, salt: int) -> tuple[np.ndarray, np.ndarray, Names]:
    """The keys of a batch's senders and receivers."""
    sender, senders = _key_column(batch.sender, salt)
    receiver, receivers = _key_column(batch.receiver, salt)
    return sender, receiver, merge_names([senders, receivers])


def _key_column(
    ids: np.ndarray | pa.Array | pa.ChunkedArray, salt: int
) -> tuple[np.ndarray, Names]:
    if len(ids) == 0:
        return np.empty(0, np.int64), _no_names()
    if isinstance(ids, np.ndarray):
        if ids.min() >= key_kernels.FIRST_PLAIN_KEY:
            return ids, _no_names()
        keys, names = _key_column(pa.array(ids).cast(pa.large_string()), salt)
        return keys, Names(names.keys, names.text, any_text=False)
    chunks = ids.chunks if isinstance(ids, pa.ChunkedArray) else [ids]
    if not pa.types.is_dictionary(ids.type):
        text = pa.chunked_array(chunks).cast(pa.large_string()).combine_chunks()
        keys = _key_text(text, salt)
        return keys, _distinct(keys, text)
    keyed = [_key_dictionary(chunk, salt) for chunk in chunks if len(chunk)]
    return np.concatenate([k for k, _ in keyed]), merge_names([names for _, names in keyed])


def _key_dictionary(ids: pa.DictionaryArray, salt: int) -> tuple[np.ndarray, Names]:
    text = ids.dictionary.cast(pa.large_string()).fill_null("")
    keys = _key_text(text, salt)
    return keys[ids.indices.to_numpy()], _distinct(keys, text)


def _buffers(text: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    _, offsets, data = text.buffers()
    arrays = (
        np.frombuffer(offsets, np.int64)[text.offset : text.offset + len(text) + 1],
        np.frombuffer(data or b"", np.uint8),
    )
    for array in arrays:
        array.flags.writeable = False
    return arrays


def _key_text(text: pa.Array, salt: int) -> np.ndarray:
    return key_kernels.text_keys(*_buffers(text), salt)


def _distinct(keys: np.ndarray, text: pa.Array, any_text: bool = True) -> Names:
    if len(keys) == 0:
        return _no_names(any_text)
    rows, collided = key_kernels.distinct_hashed(keys, *_buffers(text))
    if collided:
        raise KeyCollision
    rows = rows[np.argsort(keys[rows])]
    return Names(keys[rows], text.take(rows), any_text)


def merge_names(tables: list[Names]) -> Names:
    """One table for all, each key once."""
    return _distinct(
        np.concatenate([names.keys for names in tables]),
        pa.concat_arrays([names.text for names in tables]),
        any(names.any_text for names in tables),
    )


def user_ids(keys: np.ndarray, names: Names) -> pd.Index:
    """The ids behind sorted keys, as integers unless some were given as text."""
    hashed = np.searchsorted(keys, key_kernels.FIRST_PLAIN_KEY)
    if not hashed and not names.any_text:
        return pd.Index(keys, name="node")
    named = names.text.take(np.searchsorted(names.keys, keys[:hashed]))
    text = pa.concat_arrays([named, pc.cast(pa.array(keys[hashed:]), pa.large_string())])
    return pd.Index((text if names.any_text else text.cast(pa.int64())).to_pandas(), name="node")
