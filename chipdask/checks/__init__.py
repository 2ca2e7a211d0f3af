"""How well a fit describes its log, and the small summaries that the report draws."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from chipdask.checks.activity import activity_table
from chipdask.checks.binned_matrix import bin_matrix
from chipdask.checks.pair_counts import pair_count_table
from chipdask.checks.residuals import residual_tables
from chipdask.dynamics.rates import Rates
from chipdask.matrix import CountMatrix
from chipdask.shard import ShardedLog


@dataclass(frozen=True)
class Checks:
    """Each table is saved as `<name>.parquet`."""

    residuals: pd.DataFrame
    """A row per block pair: n_events, n_checked, statistic, df, p_value, misfit and verdict."""
    waits: pd.DataFrame
    """A row per class of rescaled wait, over all block pairs: wait, observed and expected."""
    pair_counts: pd.DataFrame
    """A row per range of events in a pair: min_events, max_events, observed and expected."""
    activity: pd.DataFrame
    """A row per block and stretch of time: block, start, end and n_events."""
    count_matrix: pd.DataFrame
    """A row per cell with events: sender_block, sender_bin, receiver_block, receiver_bin and
    n_events. A block's bins are equal runs of its nodes, from the most active down."""


def run_checks(
    log: ShardedLog, matrix: CountMatrix, labels: np.ndarray, rates: Rates, seed: int
) -> Checks:
    """Compare a log with the rates that were fitted to it."""
    cells, totals = bin_matrix(matrix, labels, rates.n_blocks)
    activity = activity_table(log, labels, rates.n_blocks)
    residuals, waits = residual_tables(log, labels, rates, totals, activity, seed)
    pair_counts = pair_count_table(matrix, rates, totals, log.duration, seed)
    return Checks(residuals, waits, pair_counts, activity, cells)
