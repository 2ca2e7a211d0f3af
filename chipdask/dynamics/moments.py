"""The paper's estimates: mu and m from the counts' moments, then a line search for beta."""

from dataclasses import replace

import numpy as np

from chipdask.dynamics import newton
from chipdask.dynamics.counts import Counts
from chipdask.dynamics.estimates import Estimates, chip_estimates
from chipdask.dynamics.hawkes import Surface
from chipdask.dynamics.streams import Streams

FLOOR = 1e-10
"""The events per pair that the authors' code assumes where the counts give no estimate."""


def fit_counts(counts: Counts, paper: bool) -> Estimates:
    """The counts-only fit, which leaves beta unknown.

    As in the authors' code, counts that vary less than their mean give m = 0, and counts that do
    not vary at all (no events, or one pair) also give the floor for mu.
    """
    n, duration = counts.pairs, counts.log.duration
    with np.errstate(divide="ignore", invalid="ignore"):
        mean, second, third, fourth = counts.powers[1:] / n
        variance = (second - mean**2) * n / (n - 1)
        known = (n > 1) & (variance > 1e-12 * second)
        ratio = np.sqrt(mean / variance)
        degenerate = ~known | (ratio > 1 + 1e-12)
        mu = mean * ratio / duration
        if paper:
            m_se, mu_se = 0.5 / np.sqrt(n * mean), 1.5 * np.sqrt(mean / n) / duration
        else:  # The delta method, with the noise of the variance that the paper leaves out.
            skew = (third - 3 * mean * second + 2 * mean**3) / (mean * variance)
            tails = (fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4) / variance**2
            of_mean, of_variance = variance / mean**2, tails - 1
            m_se = ratio / 2 * np.sqrt(np.abs(of_mean - 2 * skew + of_variance) / n)
            mu_se = mu / 2 * np.sqrt(np.abs(9 * of_mean - 6 * skew + of_variance) / n)
    columns = {
        "mu": np.where(known, mu, FLOOR / duration),
        "m": np.where(degenerate, 0.0, np.maximum(1 - ratio, 0)),
        "beta": np.full(len(n), np.nan),
        "mu_se": np.where(degenerate, np.nan, mu_se),
        "m_se": np.where(degenerate, np.nan, m_se),
        "degenerate": degenerate,
    }
    return chip_estimates(counts, columns, np.nan)


def fit_paper(counts: Counts) -> Estimates:
    """Algorithm 1. Where m is 0 the likelihood ignores beta, which is then one over the window."""
    columns = fit_counts(counts, paper=True).columns
    mu, m = columns["mu"], columns["m"]
    beta, converged = np.full(len(m), 1 / counts.log.duration), np.ones(len(m), bool)
    values = counts.events * np.log(mu) - mu * counts.exposure
    bursty = np.flatnonzero(m > 0)
    if len(bursty):
        streams = Streams.of(counts, strict=False).kept()
        start = np.log(np.column_stack([mu, m, beta])[bursty])
        start = Surface(streams.sample(), unseen_cost=0).scan(bursty, start, profile=False)
        surface = Surface(streams, unseen_cost=0)
        for rows in newton.batches(np.arange(len(bursty)), 16):
            block_pairs = bursty[rows]
            point, peak = surface.climb(block_pairs, start[rows], (False, False, True))
            beta[block_pairs], values[block_pairs] = np.exp(point[:, 2]), peak.value
            converged[block_pairs] = peak.converged
    columns |= {"beta": beta, "converged": converged}
    return replace(chip_estimates(counts, columns, float(values.sum())), ties_excite=True)
