"""Confidence intervals from a result's standard errors."""

from statistics import NormalDist

import numpy as np
import pandas as pd

from chipdask.dynamics.estimates import SYMBOLS
from chipdask.errors import InputError
from chipdask.model.result import Result


def confidence_intervals(
    result: Result, level: float = 0.95, simultaneous: bool = False
) -> pd.DataFrame:
    """A row per block pair. Rates get their interval on the log scale, except the paper's."""
    table, settings = result.block_pairs, result.settings
    z = _quantile(level, len(table) if simultaneous else 1)
    as_printed = settings.kind.published_errors and settings.method == "paper"
    columns = {name: table[name] for name in ("sender_block", "receiver_block")}
    for name in SYMBOLS:
        value, reach = table[name], z * table[f"{name}_se"]
        if as_printed:
            low, high = value - reach, value + reach
        elif name == "m":
            most = np.inf if settings.kind.many_decays else 1
            low, high = (value - reach).clip(lower=0), (value + reach).clip(upper=most)
        else:
            with np.errstate(over="ignore"):
                low, high = value * np.exp(-reach / value), value * np.exp(reach / value)
        columns |= {name: value, f"{name}_low": low, f"{name}_high": high}
    return pd.DataFrame(columns)


def mu_differences(result: Result, level: float = 0.95, simultaneous: bool = False) -> pd.DataFrame:
    """Each block's mu with itself, less its mu to, and its mu from, each other block."""
    listed = result.block_pairs[["sender_block", "receiver_block"]].to_numpy()
    listed = listed[(listed[:, 0] != listed[:, 1]) & (not result.two_sided)]
    block, other = np.concatenate([listed, listed[:, ::-1]]).T
    sender, receiver = (block, other) if result.undirected else np.tile(listed, (2, 1)).T
    order = np.lexsort((block != sender, other, block))
    block, sender, receiver = block[order], sender[order], receiver[order]
    inside, across = (result.intensity.pairs.rows(*x) for x in ((block, block), (sender, receiver)))
    mu, error = result.by_row("mu"), result.by_row("mu_se")
    difference = mu[inside] - mu[across]
    z = _quantile(level, max(len(block), 1) if simultaneous else 1)
    reach = z * np.hypot(error[inside], error[across])
    columns = {"block": block, "sender_block": sender, "receiver_block": receiver}
    return pd.DataFrame(
        {**columns, "difference": difference, "low": difference - reach, "high": difference + reach}
    )


def _quantile(level: float, n_intervals: int) -> float:
    """Bonferroni's: the chance of a miss is shared among the intervals."""
    if not 0 < level < 1:
        raise InputError(f"The level must be between 0 and 1, such as 0.95, not {level!r}.")
    return -NormalDist().inv_cdf((1 - level) / (2 * n_intervals))
