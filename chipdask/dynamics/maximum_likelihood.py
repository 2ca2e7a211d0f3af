"""The robust method's mu, m and beta: a scan on a sample, then Newton's method on every event."""

from dataclasses import replace

import numpy as np

from chipdask.dynamics import newton
from chipdask.dynamics.counts import Counts
from chipdask.dynamics.estimates import SYMBOLS, Estimates, chip_estimates
from chipdask.dynamics.hawkes import Surface
from chipdask.dynamics.hawkes_kernels import SPREAD
from chipdask.dynamics.shrinkage import LOG_PRECISION, PRIOR_EVENTS, pooled_rates, shrunk_rates
from chipdask.dynamics.streams import Streams
from chipdask.shard import ShardedLog

THIN = 30
"""A cell with fewer events starts from the pooled fit, not from a scan, and is flagged."""
ONLY_CELL = np.zeros(1, np.int64)
_LOGS_OF_SYMBOLS = np.array([[1.0, 0, 0, 0], [0, 1, 1, 0], [0, 0, 1, 1]])


def fit_chip(log: ShardedLog, labels: np.ndarray, counts: Counts) -> Estimates:
    streams = Streams.of(log, labels, counts)
    if counts.k == 1:
        surface, start = Surface(streams), blind_start(streams)
    else:
        pool = streams.pooled().sample(typical=True)
        (pooled,) = Surface(pool).scan(ONLY_CELL, blind_start(pool), profile=True)
        conversations = counts.events * np.exp(pooled[0]) * pool.exposure / pool.events
        conversations = np.maximum(conversations, counts.active)
        rates = pooled_rates(counts, conversations)
        centre = np.tile(pooled, (len(rates), 1))
        centre[:, 0] = np.log(rates)
        surface, start = Surface(streams, centre), centre.copy()
        start[:, 0] = np.log(shrunk_rates(conversations, counts.exposure, rates))
    columns, log_likelihood = fit_surface(surface, start)
    return chip_estimates(counts, columns, log_likelihood)


def blind_start(streams: Streams) -> np.ndarray:
    """(cells, 3): half of all events are children, of one time scale or another."""
    rate = np.maximum(streams.events, 1) / np.maximum(streams.exposure, streams.log.duration)
    half = np.full(len(rate), 0.5)
    return np.log(np.column_stack([rate * half, half, half / streams.log.duration]))


def fit_surface(surface: Surface, start: np.ndarray) -> tuple[dict[str, np.ndarray], float]:
    """The peak of every cell with events, and the log-likelihood. The others stay at `start`."""
    streams, point = surface.streams, start.copy()
    occupied = np.flatnonzero(streams.events)
    scanned = occupied if surface.centre is None else np.flatnonzero(streams.events >= THIN)
    sample = streams.sample()
    rough = point[scanned]
    rough[:, 1] = np.clip(rough[:, 1], np.log(0.3), np.log(0.9))
    point[scanned] = replace(surface, streams=sample).scan(scanned, rough, profile=True)
    whole = np.array_equal(sample.events, streams.events)
    surface = replace(surface, streams=sample if whole else streams.kept())
    del sample

    values = -np.exp(point[:, 0]) * streams.exposure
    errors = np.full((len(point), 4), np.nan)
    if surface.centre is not None:  # With no events, the prior is nearly all that is known.
        of_m, of_beta = 1 / (PRIOR_EVENTS * np.exp(point[:, 1])), 1 / LOG_PRECISION
        variances = np.broadcast_arrays(1 / (LOG_PRECISION - values), of_m, of_m + of_beta, of_beta)
        errors = np.sqrt(np.column_stack(variances))
    for cells in newton.batches(occupied, 16):
        point[cells], peak = surface.climb(cells, point[cells], depth=SPREAD)
        values[cells] = peak.value - surface.prior(cells, point[cells])
        errors[cells] = newton.standard_errors(peak, _LOGS_OF_SYMBOLS)

    estimates = np.exp(point @ _LOGS_OF_SYMBOLS)
    columns = dict(zip(SYMBOLS, estimates.T, strict=True))
    columns |= {f"{name}_se": columns[name] * errors[:, i] for i, name in enumerate(SYMBOLS)}
    return {**columns, "degenerate": streams.events < THIN}, float(values.sum())
