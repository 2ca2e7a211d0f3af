"""A log added up by pair: each part is grouped where it is read, and then the parts are merged."""

from collections.abc import Sequence
from typing import Any

import dask
import numpy as np
import pandas as pd
import pyarrow as pa
from dask.delayed import Delayed

from chipdask.read.batch import Batch, as_text, join_batches
from chipdask.read.ids.sides import sided_ids
from chipdask.read.times.clock import Clock

_PAIR = ["sender", "receiver"]
_TOTALS = {"count": "sum", "first_time": "min", "last_time": "max", "is_text": "max"}


def count_pairs(
    parts: Sequence[Delayed], clock: Clock, ids: str | None, drop_duplicates: bool
) -> Any:
    """A lazy Dask frame with a row for each pair. `ids` is as `EventLog._ids` has it.

    Where a word may yet turn up among the ids, they travel as text, and become integers again at
    the end if none did.
    """
    import dask.dataframe as dd

    text = ids != "integers"
    group = dask.delayed(_group, pure=False)
    empty = _group(join_batches([]), text, drop_duplicates)
    grouped = dd.from_delayed(
        [group(part, text, drop_duplicates) for part in parts], meta=empty, verify_meta=False
    )
    any_text = grouped["is_text"].any() if ids is None else text
    return grouped.shuffle(_PAIR, ignore_index=True).map_partitions(
        _merge,
        any_text,
        clock,
        drop_duplicates,
        meta=_merge(empty, ids == "text", clock, drop_duplicates),
        enforce_metadata=False,
    )


def to_matrix(counts: pd.DataFrame, two_sided: bool) -> tuple[Any, pd.Index]:
    """The counts as a square sparse array, and the ids of its rows and columns."""
    from scipy.sparse import csr_array

    if two_sided:
        (rows, senders), (columns, receivers) = (counts[end].factorize(sort=True) for end in _PAIR)
        columns, ids = columns + len(senders), sided_ids(senders, receivers)
    else:
        codes, nodes = pd.concat([counts[end] for end in _PAIR]).factorize(sort=True)
        (rows, columns), ids = np.split(codes, 2), nodes.rename("node")
    # igraph and scikit-learn take only 32-bit indices.
    ends = rows.astype(np.int32), columns.astype(np.int32)
    return csr_array((counts["count"].to_numpy(), ends), shape=(len(ids), len(ids))), ids


def _group(batch: Batch, text: bool, drop_duplicates: bool) -> pd.DataFrame:
    """A part's pairs, or its rows if some may yet be found to repeat those of another part."""
    ends = [as_text(ids) if text else ids for ids in (batch.sender, batch.receiver)]
    count = batch.count.astype(np.int64) if len(batch.count) else np.ones(len(batch), np.int64)
    is_text = np.full(len(batch), not isinstance(batch.sender, np.ndarray))
    rows = pa.table([*ends, count, batch.time, batch.time, is_text], [*_PAIR, *_TOTALS])
    return (rows if drop_duplicates else _totals(rows)).to_pandas()


def _totals(rows: pa.Table) -> pa.Table:
    totals = rows.group_by(_PAIR, use_threads=False).aggregate(list(_TOTALS.items()))
    totals = totals.select([*_PAIR, *(f"{name}_{how}" for name, how in _TOTALS.items())])
    return totals.rename_columns([*_PAIR, *_TOTALS])


def _merge(rows: pd.DataFrame, any_text: bool, clock: Clock, drop_duplicates: bool) -> pd.DataFrame:
    if drop_duplicates:
        rows = rows.drop_duplicates([*_PAIR, "count", "first_time"])
    totals = _totals(pa.Table.from_pandas(rows, preserve_index=False).replace_schema_metadata())
    ends = {end: totals[end].cast(pa.string() if any_text else pa.int64()) for end in _PAIR}
    times = {name: clock.values(totals[name].to_numpy()) for name in ("first_time", "last_time")}
    return pa.table({**ends, "count": totals["count"]}).to_pandas().assign(**times)
