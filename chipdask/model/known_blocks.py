"""Groups that the user already knows, matched to a log's nodes."""

import io
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from chipdask.errors import InputError, option
from chipdask.shard.layout import receiving_side
from chipdask.store import redact
from chipdask.store.folder import Folder, Options

SIDES = ("sender", "receiver")


def as_series(blocks: Any) -> pd.Series:
    """Check groups by node id, or by (side, node), before any work."""
    if isinstance(blocks, pd.DataFrame) and "block" in blocks:
        blocks = _from_table(blocks)
    if not isinstance(blocks, pd.Series | Mapping):
        raise InputError(
            "blocks must be a Series or dict from node id to group, or a table with the columns "
            f"node and block, not a {type(blocks).__name__}."
        )
    groups = pd.Series(blocks).dropna()
    if isinstance(index := groups.index, pd.MultiIndex):
        index = index.swaplevel() if list(index.names) == ["node", "side"] else index
        if index.nlevels != 2 or not index.get_level_values(0).isin(SIDES).all():
            raise InputError(
                "The known blocks of a two-sided log go by side and node, and each side must be "
                "'sender' or 'receiver'."
            )
        groups = groups.set_axis(index.set_names(["side", "node"]))
    codes = pd.DataFrame({"node": groups.index.factorize()[0], "group": groups.array})
    if len(twice := groups.index[codes["node"].duplicated() & ~codes.duplicated()]):
        raise InputError(f"The known blocks put the node {twice.tolist()[0]!r} in two groups.")
    return groups[~groups.index.duplicated()]


def comparable(known: pd.Index, ids: pd.Index) -> tuple[pd.Index, pd.Index]:
    """Both as numbers or both as text, so that the number 7 and the text "7" are one id.

    A node with a side is never the same as one without.
    """
    if isinstance(known, pd.MultiIndex) and isinstance(ids, pd.MultiIndex):
        nodes = comparable(known.get_level_values("node"), ids.get_level_values("node"))
        return _with_nodes(known, nodes[0]), _with_nodes(ids, nodes[1])
    if isinstance(known, pd.MultiIndex) or isinstance(ids, pd.MultiIndex):
        return known.to_flat_index().astype(object), ids.to_flat_index().astype(object)
    if pd.api.types.is_numeric_dtype(known) and pd.api.types.is_integer_dtype(ids):
        return known, ids
    return known.astype(str), ids.astype(str)


def rows_of(known: pd.Index, ids: pd.Index) -> np.ndarray:
    """Where each id is among another log's, or -1."""
    known, ids = comparable(known, ids)
    return known.get_indexer(ids)


def match_blocks(groups: pd.Series, ids: pd.Index) -> tuple[np.ndarray, pd.Series]:
    """Each node's block and its group as given.

    Blocks follow the groups' sorted order, so groups numbered from 0 keep their numbers. A group
    with nodes on both sides makes two blocks.
    """
    receiving = receiving_side(ids)
    known, wanted = comparable(groups.index, _named_as(groups.index, ids))
    nodes = known.get_level_values(-1)
    if not pd.api.types.is_numeric_dtype(nodes):
        known = _with_nodes(known, nodes.str.strip())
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
    labels = pd.factorize(matched, sort=True)[0]
    if receiving is not None:
        labels = pd.factorize(2 * labels + receiving, sort=True)[0]
    return labels.astype(np.int32), matched


def read_blocks(path: str, storage_options: Options = None) -> pd.Series:
    """Groups from a Parquet or text table: the columns `node` and `block`, or its first two. A
    column `side` says which side each node is on."""
    parent, name = os.path.split(path)
    data, named = Folder(parent or ".", storage_options).read(name), option("blocks")
    if data is None:
        raise InputError(f"{named} {redact(path)} is not a file.")
    try:
        table = pd.read_parquet(io.BytesIO(data)) if data[:4] == b"PAR1" else _read_text(data)
    except (ValueError, OSError) as error:
        reason = str(error).strip().rstrip(".")
        raise InputError(f"{named} {redact(path)} cannot be read: {reason}.") from None
    if table.shape[1] + sum(name is not None for name in table.index.names) < 2:
        raise InputError(f"{named} {redact(path)} needs two columns: node and group.")
    return _from_table(table)


def _from_table(table: pd.DataFrame) -> pd.Series:
    table = table.reset_index() if any(table.index.names) or table.shape[1] < 2 else table
    # With no third column, one named side holds the groups.
    sided = "side" in table and table.shape[1] > 2 and table["side"].isin(SIDES).any()
    others = [name for name in table if not (sided and name == "side")]
    nodes, groups = ("node", "block") if {"node", "block"} <= set(table) else others[:2]
    return table.set_index(["side", nodes] if sided else nodes)[groups]


def _with_nodes(index: pd.Index, nodes: pd.Index) -> pd.Index:
    if not isinstance(index, pd.MultiIndex):
        return nodes
    return pd.MultiIndex.from_arrays([index.get_level_values(0), nodes], names=["side", "node"])


def _named_as(known: pd.Index, ids: pd.Index) -> pd.Index:
    """The log's ids, without their sides if the known blocks give none and need none."""
    if isinstance(known, pd.MultiIndex) == isinstance(ids, pd.MultiIndex):
        return ids
    if isinstance(known, pd.MultiIndex):
        raise InputError(
            "The known blocks give each node a side, but the log is read as one-sided; "
            f"give {option('two_sided', True)}, or leave the sides out."
        )
    nodes = ids.get_level_values("node")
    if len(both := nodes[nodes.duplicated()]):
        raise InputError(
            f"The id {both.tolist()[0]!r} is on both sides of the log, so the known blocks need a "
            "column side, with 'sender' or 'receiver' for each node."
        )
    return nodes


def _read_text(data: bytes) -> pd.DataFrame:
    """A header that names none of our columns may stay: its first cell is no node of the log."""
    text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    first = text.lstrip().partition("\n")[0]
    mark = next((mark for mark in "\t;,|" if mark in first), r"\s+")
    table = pd.read_csv(io.StringIO(text), sep=mark, header=None, dtype=str, keep_default_na=False)
    table = table.apply(lambda column: column.str.strip()).replace("", None)
    if {"node", "block"} <= (names := {*table.iloc[0]}) or ("side" in names and len(names) > 2):
        return table.iloc[1:].set_axis(table.iloc[0], axis=1)
    return table
