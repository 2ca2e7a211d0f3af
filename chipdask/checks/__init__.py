"""How well a fit describes its log, and the small summaries that the report draws."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from chipdask.checks.activity import activity_table
from chipdask.checks.binned_matrix import bin_matrix
from chipdask.checks.pair_counts import pair_count_table
from chipdask.checks.partners import partner_table
from chipdask.checks.residuals import residual_columns
from chipdask.dynamics.counts import Counts
from chipdask.intensity import Intensity
from chipdask.matrix import CountMatrix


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
    """A row per square with events: sender_block, sender_bin, receiver_block, receiver_bin and
    n_events. A block's bins are equal runs of its nodes, from the most active down. With many
    blocks, one stands for each of `binned_matrix.MOST_GROUPS` groups of groups."""
    partners: pd.DataFrame = field(default_factory=pd.DataFrame)
    """A row per main partner of the busiest nodes: node_row and partner_row, which are places in
    the table of nodes, and n_events both ways. Empty in a result of format 1."""


def run_checks(
    intensity: Intensity,
    counts: Counts,
    matrix: CountMatrix,
    seed: int,
    merges: np.ndarray | None = None,
) -> Checks:
    """Compare a log with the intensity that was fitted to it. Without the `merges` that form groups
    of groups, the binned matrix joins blocks in the order of their numbers."""
    residuals, waits = residual_columns(intensity, counts, matrix.activity.sent, seed)
    return Checks(
        residuals=intensity.nodes(counts.log.ids).table(residuals),
        waits=waits,
        pair_counts=pair_count_table(intensity, counts, matrix, seed),
        activity=activity_table(counts.log, counts.labels, counts.k),
        count_matrix=bin_matrix(matrix, counts.labels, counts.k, merges),
        partners=partner_table(matrix),
    )
