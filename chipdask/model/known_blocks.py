"""Groups that the user already knows, matched to a log's nodes."""

import io
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from chipdask.errors import InputError
from chipdask.store import redact
from chipdask.store.folder import Folder, Options


def as_series(blocks: Any) -> pd.Series:
    """Check a Series or mapping from node id to group, before any work."""
    if not isinstance(blocks, pd.Series | Mapping):
        raise InputError(
            f"blocks must be a Series or dict from node id to group, not a {type(blocks).__name__}."
        )
    groups = pd.Series(blocks).dropna()
    rows = pd.DataFrame({"node": groups.index, "group": groups.array}).drop_duplicates()
    if len(twice := rows["node"][rows["node"].duplicated()]):
        raise InputError(f"The known blocks put the node {twice.tolist()[0]!r} in two groups.")
    return groups[~groups.index.duplicated()]


def comparable(known: pd.Index, ids: pd.Index) -> tuple[pd.Index, pd.Index]:
    """Both as numbers or both as text, so that the number 7 and the text "7" are one id."""
    if pd.api.types.is_numeric_dtype(known) and pd.api.types.is_integer_dtype(ids):
        return known, ids
    return known.astype(str), ids.astype(str)


def rows_of(known: pd.Index, ids: pd.Index) -> np.ndarray:
    """Where each id is among another log's, or -1."""
    known, ids = comparable(known, ids)
    return known.get_indexer(ids)


def match_blocks(groups: pd.Series, ids: pd.Index) -> tuple[np.ndarray, pd.Series]:
    """Each node's block and its group as given.

    Blocks follow the groups' sorted order, so groups numbered from 0 keep their numbers.
    """
    known, wanted = comparable(groups.index, ids)
    if not pd.api.types.is_numeric_dtype(known):
        known = known.str.strip()
    first = np.flatnonzero(~known.duplicated())
    rows = known[first].get_indexer(wanted)
    if (missing := rows < 0).any():
        raise InputError(
            f"The known blocks leave out {missing.sum():,} of the log's {len(ids):,} nodes, such "
            f"as {ids[missing].tolist()[0]!r}; every node needs a group."
        )
    matched = groups.iloc[first[rows]].infer_objects()
    if matched.dtype == object:
        matched = matched.astype(str)
    if (
        pd.api.types.infer_dtype(matched) == "string"
        and matched.str.fullmatch(r"0|[1-9]\d{0,8}").all()
    ):
        matched = matched.astype(np.int64)  # or "10" would sort before "2"
    return pd.factorize(matched, sort=True)[0].astype(np.int32), matched


def read_blocks(path: str, storage_options: Options = None) -> pd.Series:
    """Groups from a Parquet or text table: the columns `node` and `block`, or its first two."""
    parent, name = os.path.split(path)
    data = Folder(parent or ".", storage_options).read(name)
    if data is None:
        raise InputError(f"--known-blocks {redact(path)} is not a file.")
    try:
        table = pd.read_parquet(io.BytesIO(data)) if data[:4] == b"PAR1" else _read_text(data)
    except (ValueError, OSError) as error:
        reason = str(error).strip().rstrip(".")
        raise InputError(f"--known-blocks {redact(path)} cannot be read: {reason}.") from None
    table = table.reset_index() if table.index.name else table
    if table.shape[1] < 2:
        raise InputError(f"--known-blocks {redact(path)} needs two columns: node and group.")
    nodes, groups = ("node", "block") if {"node", "block"} <= set(table) else table.columns[:2]
    return table.set_index(nodes)[groups]


def _read_text(data: bytes) -> pd.DataFrame:
    """A header needs no detecting: its first cell is no node of the log, so it is never matched."""
    text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    first = text.lstrip().partition("\n")[0]
    mark = next((mark for mark in "\t;,|" if mark in first), r"\s+")
    table = pd.read_csv(io.StringIO(text), sep=mark, header=None, dtype=str, keep_default_na=False)
    table = table.apply(lambda column: column.str.strip()).replace("", None)
    return table.set_axis(table.iloc[0], axis=1) if {"node", "block"} <= {*table.iloc[0]} else table
