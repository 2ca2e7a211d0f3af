"""Each model's fit and likelihood, by name."""

from dataclasses import replace

import numpy as np

from chipdask.dynamics import bhm, reciprocal
from chipdask.dynamics.counts import Counts
from chipdask.dynamics.estimates import SYMBOLS, Estimates
from chipdask.dynamics.hawkes import Surface
from chipdask.dynamics.maximum_likelihood import fit_chip
from chipdask.dynamics.moments import fit_counts, fit_paper
from chipdask.dynamics.poisson import fit_poisson, poisson_log_likelihood
from chipdask.dynamics.streams import Streams
from chipdask.shard import ShardedLog


def fit_dynamics(
    log: ShardedLog, labels: np.ndarray, counts: Counts, model: str, method: str, counts_only: bool
) -> Estimates:
    """The estimates, with each cell's counts among the columns."""
    fit = _fit(log, labels, counts, model, method, counts_only)
    columns = {
        "n_pairs": counts.pairs.astype(np.int64),
        "n_active_pairs": counts.active.astype(np.int64),
        "n_events": counts.events.astype(np.int64),
        "rate": counts.events / np.maximum(counts.exposure, log.duration),
    }
    for name in (*SYMBOLS, *(f"{symbol}_se" for symbol in SYMBOLS)):
        columns[name] = np.full(len(counts.pairs), np.nan)
    return replace(fit, columns=columns | fit.columns)


def _fit(
    log: ShardedLog, labels: np.ndarray, counts: Counts, model: str, method: str, counts_only: bool
) -> Estimates:
    robust = method == "robust"
    if counts_only:
        return fit_counts(counts, paper_errors=not robust)
    if model == "poisson":
        return fit_poisson(counts, shrink=robust)
    if model == "bhm":
        return bhm.fit_bhm(log, labels, counts, shrink=robust)
    if model == "reciprocal":
        return reciprocal.fit_reciprocal(log, labels, counts)
    return (fit_chip if robust else fit_paper)(log, labels, counts)


def log_likelihood(
    log: ShardedLog, labels: np.ndarray, counts: Counts, fit: Estimates, model: str, method: str
) -> float:
    """The log-likelihood of a log under estimates that may come from other events."""
    mu, constant = fit.columns["mu"], 0.0
    if model == "poisson":
        return poisson_log_likelihood(counts, mu)
    if model == "reciprocal":
        return reciprocal.reciprocal_log_likelihood(log, labels, counts, fit.rates)
    if model == "bhm":  # A block pair keeps its rate when it gains nodes.
        streams, constant = bhm.merged_streams(log, labels, counts), -bhm.cost_of_choosing(counts)
        mu = mu * np.maximum(fit.columns["n_pairs"], 1)
    else:
        streams = Streams.of(log, labels, counts, strict=method == "robust")
    cells, values = np.flatnonzero(counts.events), -mu * streams.exposure
    parameters = np.column_stack([mu, fit.columns["m"], fit.columns["beta"]])
    values[cells] = Surface(streams).values(cells, parameters[cells])
    return float(values.sum()) + constant
