"""Give a result's blocks other numbers, and change nothing else."""

from dataclasses import fields, replace

import numpy as np
import pandas as pd

from chipdask.intensity import BlockPairs
from chipdask.intensity.block_pairs import ENDS, POOLED
from chipdask.model.result import Result
from chipdask.model.term_files import from_tables, to_tables

_BLOCK_COLUMNS = ("block", *ENDS, "kept", "absorbed")


def renumber(result: Result, order: np.ndarray) -> Result:
    """The same fit, in which block `i` is the one that had the number `order[i]`."""
    order = np.asarray(order)
    if not np.array_equal(np.sort(order), np.arange(result.n_blocks)):
        raise ValueError(f"order must list each of the {result.n_blocks} blocks once")
    numbers, pairs = np.argsort(order), result.intensity.pairs

    def relabelled(table: pd.DataFrame) -> pd.DataFrame:
        return _relabel(table, numbers, pairs.undirected)

    def in_order(table: pd.DataFrame) -> pd.DataFrame:
        keys = [name for name in ("block", *ENDS) if name in table]
        return (
            relabelled(table).sort_values(keys, kind="stable", ignore_index=True) if keys else table
        )

    if pairs.pooled:
        pairs = BlockPairs.listing(pairs.k, pairs.undirected, *(numbers[x] for x in pairs.ends))
    facts, terms = to_tables(result.intensity)
    kind, labels = result.settings.kind, numbers[result.labels]
    checks = {f.name: in_order(getattr(result.checks, f.name)) for f in fields(result.checks)}
    return replace(
        result,
        nodes=relabelled(result.nodes),
        block_pairs=in_order(result.block_pairs),
        intensity=from_tables(kind, facts, lambda name: relabelled(terms[name]), labels, pairs),
        checks=replace(result.checks, **checks),
        merges=relabelled(result.merges),
        causes=None if result.causes is None else in_order(result.causes),
    )


def _relabel(table: pd.DataFrame, numbers: np.ndarray, undirected: bool) -> pd.DataFrame:
    numbers = np.append(numbers, POOLED)  # So that the pooled row stays itself.
    columns = {
        name: numbers[table[name].to_numpy(np.int64)].astype(table[name].dtype)
        for name in _BLOCK_COLUMNS
        if name in table
    }
    # An undirected table that holds only the upper triangle must go on doing so.
    if undirected and set(ENDS) <= set(table) and (table[ENDS[0]] <= table[ENDS[1]]).all():
        columns.update(zip(ENDS, np.sort([columns[name] for name in ENDS], axis=0), strict=True))
    return table.assign(**columns)
