"""The baseline in which every pair of a block pair has one steady rate."""

import numpy as np

from chipdask.dynamics.counts import Counts
from chipdask.dynamics.estimates import Estimates
from chipdask.dynamics.moments import FLOOR
from chipdask.dynamics.shrinkage import LOG_PRECISION, pooled_rates, shrunk_rates
from chipdask.intensity.terms.baseline import Baseline


def fit_poisson(counts: Counts, paper: bool = False) -> Estimates:
    events, pairs = counts.events, np.maximum(counts.pairs, 1)
    if not paper and counts.k > 1:
        mu = shrunk_rates(events, counts.exposure, pooled_rates(counts, events))
        information = mu * counts.exposure + LOG_PRECISION
    else:
        mu = np.where(events > 0, events / pairs, FLOOR) / counts.log.duration
        information = np.where(events > 0, events, np.nan)
    scatter = counts.powers[2] - events**2 / pairs
    mu_se = mu * np.sqrt(np.maximum(information, scatter)) / information
    zero = np.zeros(len(mu))
    columns = {"mu": mu, "m": zero, "alpha": zero, "mu_se": mu_se, "degenerate": events == 0}
    value = float(events @ np.log(mu) - mu @ counts.exposure)
    return Estimates(columns, counts.intensity(Baseline(mu)), value)
