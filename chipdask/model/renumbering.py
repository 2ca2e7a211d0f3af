"""Give a result's blocks other numbers, and change nothing else."""

from dataclasses import fields, replace

import numpy as np
import pandas as pd

from chipdask.model.result import Result

_PAIR = ["sender_block", "receiver_block"]


def renumber(result: Result, order: np.ndarray) -> Result:
    """The same fit, in which block `i` is the one that had the number `order[i]`."""
    order = np.asarray(order)
    if not np.array_equal(np.sort(order), np.arange(result.n_blocks)):
        raise ValueError(f"order must list each of the {result.n_blocks} blocks once")
    numbers, undirected = np.argsort(order), result.rates.undirected
    arrays = {
        name: value[np.ix_(order, order)]
        for name, value in vars(result.rates).items()
        if isinstance(value, np.ndarray)
    }
    tables = {
        field.name: _in_block_order(_relabel(table, numbers, undirected))
        for field in fields(result.checks)
        if isinstance(table := getattr(result.checks, field.name), pd.DataFrame)
    }
    return replace(
        result,
        nodes=_relabel(result.nodes, numbers, undirected),
        block_pairs=_in_block_order(_relabel(result.block_pairs, numbers, undirected)),
        rates=replace(result.rates, **arrays),
        checks=replace(result.checks, **tables),
    )


def _relabel(table: pd.DataFrame, numbers: np.ndarray, undirected: bool) -> pd.DataFrame:
    columns = {
        name: numbers[table[name].to_numpy(np.int64)].astype(table[name].dtype)
        for name in ("block", *_PAIR)
        if name in table
    }
    # An undirected table that holds only the upper triangle must go on doing so.
    if undirected and set(_PAIR) <= set(table) and (table[_PAIR[0]] <= table[_PAIR[1]]).all():
        ends = [columns[name] for name in _PAIR]
        columns.update(zip(_PAIR, np.sort(ends, axis=0), strict=True))
    return table.assign(**columns)


def _in_block_order(table: pd.DataFrame) -> pd.DataFrame:
    keys = [name for name in ("block", *_PAIR) if name in table]
    return table.sort_values(keys, kind="stable", ignore_index=True) if keys else table
