"""The robust method's mu, m and beta: a scan on a sample, then Newton's method on every event."""

import numpy as np

from chipdask.dynamics import newton
from chipdask.dynamics.counts import Counts
from chipdask.dynamics.estimates import SYMBOLS, Estimates, chip_estimates
from chipdask.dynamics.hawkes import Surface
from chipdask.dynamics.hawkes_kernels import SPREAD
from chipdask.dynamics.shrinkage import LOG_PRECISION, PRIOR_EVENTS, pooled_rates, shrunk_rates
from chipdask.dynamics.streams import SAMPLE_EVENTS_PER_CELL, Streams
from chipdask.shard import ShardedLog

THIN = 30
"""A cell with fewer events starts from the pooled fit, not from a scan, and is flagged."""
ONLY_CELL = np.zeros(1, np.int64)
_LOGS_OF_SYMBOLS = np.array([[1.0, 0, 0, 0], [0, 1, 1, 0], [0, 0, 1, 1]])


def fit_chip(log: ShardedLog, labels: np.ndarray, counts: Counts) -> Estimates:
    streams = Streams.of(log, labels, counts)
    sample, shrink = streams.sample(), counts.k > 1
    full = np.flatnonzero(counts.events >= (THIN if shrink else 1))
    point, centre = scanned(sample, full), None
    if shrink:
        if len(full):
            pooled = _pool(sample, point, full)
        else:
            together = streams.pooled().sample(typical=True)
            pooled = _pool(together, scanned(together, ONLY_CELL), ONLY_CELL)
        conversations = np.maximum(counts.events * np.exp(pooled[0]), counts.active)
        rates, centre = pooled_rates(counts, conversations), np.tile(pooled, (len(point), 1))
        centre[:, 0] = np.log(rates)
        rough, _ = Surface(sample, centre).climb(full, point[full], tolerance=0.05)
        point = centre.copy()
        point[:, 0] = np.log(shrunk_rates(conversations, counts.exposure, rates))
        point[full] = rough
    whole = sample if np.array_equal(sample.events, streams.events) else streams.kept()
    return chip_estimates(counts, *fit_surface(Surface(whole, centre), point))


def scanned(streams: Streams, cells: np.ndarray) -> np.ndarray:
    """A point for every cell, which for these `cells` is the highest peak."""
    rate = np.maximum(streams.events, 1) / np.maximum(streams.exposure, streams.log.duration)
    half = np.full(len(rate), 0.5)
    point = np.log(np.column_stack([rate * half, half, half / streams.log.duration]))
    point[cells] = Surface(streams).scan(cells, point[cells], profile=True)
    return point


def _pool(streams: Streams, point: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The logarithms of the cells' usual share of events that start conversations, m and beta.

    One fit to all pairs would not do, as it takes blocks' different rates for slow bursts.
    """
    events, (mu, m, _) = streams.events[cells], np.exp(point[cells]).T
    weight = np.minimum(events, SAMPLE_EVENTS_PER_CELL)
    share = np.average(mu * streams.exposure[cells] / events, weights=weight)
    m_pooled = np.clip(np.average(m, weights=weight), 0.01, 0.99)
    log_beta = np.average(point[cells, 2], weights=weight * m)
    return np.array([np.log(share), np.log(m_pooled), log_beta])


def fit_surface(surface: Surface, start: np.ndarray) -> tuple[dict[str, np.ndarray], float]:
    """The peak of every cell with events, and the log-likelihood. The others stay at `start`."""
    streams, point = surface.streams, start.copy()
    values = -np.exp(point[:, 0]) * streams.exposure
    errors = np.full((len(point), 4), np.nan)
    if surface.centre is not None:  # With no events, the prior is nearly all that is known.
        of_m, of_beta = 1 / (PRIOR_EVENTS * np.exp(point[:, 1])), 1 / LOG_PRECISION
        variances = np.broadcast_arrays(1 / (LOG_PRECISION - values), of_m, of_m + of_beta, of_beta)
        errors = np.sqrt(np.column_stack(variances))
    for cells in newton.batches(np.flatnonzero(streams.events), 16):
        point[cells], peak = surface.climb(cells, point[cells], depth=SPREAD)
        values[cells] = peak.value - surface.prior(cells, point[cells])
        errors[cells] = newton.standard_errors(peak, _LOGS_OF_SYMBOLS)

    estimates = np.exp(point @ _LOGS_OF_SYMBOLS)
    columns = dict(zip(SYMBOLS, estimates.T, strict=True))
    columns |= {f"{name}_se": columns[name] * errors[:, i] for i, name in enumerate(SYMBOLS)}
    return {**columns, "degenerate": streams.events < THIN}, float(values.sum())
