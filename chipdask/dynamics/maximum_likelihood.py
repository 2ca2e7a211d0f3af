"""The robust method's mu, m and beta: a scan on a sample, then Newton's method on every event."""

import numpy as np

from chipdask.dynamics import newton
from chipdask.dynamics.counts import THIN, Counts
from chipdask.dynamics.estimates import SYMBOLS, Estimates, chip_estimates
from chipdask.dynamics.hawkes import MOST_M, Surface
from chipdask.dynamics.hawkes_kernels import SPREAD
from chipdask.dynamics.moments import fit_paper
from chipdask.dynamics.shrinkage import LOG_PRECISION, PRIOR_EVENTS, pooled_rates, shrunk_rates
from chipdask.dynamics.streams import SAMPLE_EVENTS_EACH, Streams

MOST_SCANNED = 1000
"""A scan costs some seventy passes. Any further block pairs climb from the pooled fit of these."""
LARGE_LOG = 4_000_000
"""From this many events on, passes over them are worth saving."""
NEARER, LAST_STEP = 100.0, 0.6
"""A block pair with n events has a standard error of about 1.5 / sqrt(n) in each logarithm. So the
peak of a sample with `NEARER` * sqrt(n) of them is nearly always within `LAST_STEP` / n^(1/4) of
its own. A Newton step that long leaves half its square: an eighth of the standard error."""
ONLY_ROW = np.zeros(1, np.int64)
_LOGS_OF_SYMBOLS = np.array([[1.0, 0, 0, 0], [0, 1, 1, 0], [0, 0, 1, 1]])


def fit_chip(counts: Counts, paper: bool = False) -> Estimates:
    """A thin block pair starts from the pooled fit, not from a scan, and is flagged."""
    if paper:
        return fit_paper(counts)
    streams = Streams.of(counts)
    sample, shrink = streams.sample(), counts.k > 1
    full = np.flatnonzero(counts.events >= (THIN if shrink else 1))
    busiest = np.sort(full[np.argsort(-counts.events[full], kind="stable")[:MOST_SCANNED]])
    point, centre = scanned(sample, busiest), None
    if shrink:
        if len(full):
            pooled = _pool(sample, point, busiest)
        else:
            together = streams.pooled().sample(typical=True)
            pooled = _pool(together, scanned(together, ONLY_ROW), ONLY_ROW)
        conversations = np.maximum(counts.events * np.exp(pooled[0]), counts.active)
        rates, centre = pooled_rates(counts, conversations), np.tile(pooled, (len(point), 1))
        centre[:, 0] = np.log(rates)
        peaks, point = point[busiest], centre.copy()
        point[:, 0] = np.log(shrunk_rates(conversations, counts.exposure, rates))
        point[busiest] = peaks
        point[full], _ = Surface(sample, centre).climb(full, point[full], tolerance=0.05)
    tolerance = np.full((len(point), 1), newton.TOLERANCE)
    root = np.sqrt(np.maximum(counts.events, 1))
    if counts.log.n_events >= LARGE_LOG and len(large := np.flatnonzero(root > 4 * NEARER)):
        tolerance[large] = np.maximum(LAST_STEP / np.sqrt(root[large, None]), newton.TOLERANCE)
        sample = streams.only(large).sample(NEARER * root)
        nearer = Surface(sample, centre).climb(large, point[large], tolerance=2 * tolerance[large])
        point[large] = nearer[0]
        # A sample's exposure is scaled by its events. But if it drew more than its share of those,
        # the part m of the excess is longer bursts, and not more conversations.
        assert sample.layout is not None
        excess = sample.events[large] / (sample.layout.fraction * streams.events)[large]
        point[large, 0] += np.exp(point[large, 1]) * np.log(excess)
    whole = sample if np.array_equal(sample.events, streams.events) else streams.kept()
    return chip_estimates(counts, *fit_surface(Surface(whole, centre), point, tolerance))


def scanned(streams: Streams, block_pairs: np.ndarray) -> np.ndarray:
    """A point for every block pair, which for these `block_pairs` is the highest peak."""
    rate = np.maximum(streams.events, 1) / np.maximum(streams.exposure, streams.log.duration)
    half = np.full(len(rate), 0.5)
    point = np.log(np.column_stack([rate * half, half, half / streams.log.duration]))
    point[block_pairs] = Surface(streams).scan(block_pairs, point[block_pairs], profile=True)
    return point


def _pool(streams: Streams, point: np.ndarray, block_pairs: np.ndarray) -> np.ndarray:
    """The logarithms of the usual share of events that start conversations, m and beta.

    One fit to all pairs would not do, as it takes blocks' different rates for slow bursts.
    """
    events, (mu, m, _) = streams.events[block_pairs], np.exp(point[block_pairs]).T
    weight = np.minimum(events, SAMPLE_EVENTS_EACH)
    share = np.average(mu * streams.exposure[block_pairs] / events, weights=weight)
    m_pooled = np.clip(np.average(m, weights=weight), 0.01, 0.99)
    log_beta = np.average(point[block_pairs, 2], weights=weight * m)
    return np.array([np.log(share), np.log(m_pooled), log_beta])


def fit_surface(
    surface: Surface, start: np.ndarray, tolerance: np.ndarray | float = newton.TOLERANCE
) -> tuple[dict[str, np.ndarray], float]:
    """The peak of every block pair with events, and the log-likelihood. The others stay at
    `start`."""
    streams, point = surface.streams, start.copy()
    values = -np.exp(point[:, 0]) * streams.exposure
    errors, converged = np.full((len(point), 4), np.nan), np.ones(len(point), bool)
    if surface.centre is not None:  # With no events, the prior is nearly all that is known.
        of_m, of_beta = 1 / (PRIOR_EVENTS * np.exp(point[:, 1])), 1 / LOG_PRECISION
        variances = np.broadcast_arrays(1 / (LOG_PRECISION - values), of_m, of_m + of_beta, of_beta)
        errors = np.sqrt(np.column_stack(variances))
    for block_pairs in newton.batches(np.flatnonzero(streams.events), 16):
        enough = np.broadcast_to(tolerance, point.shape)[block_pairs]
        point[block_pairs], peak = surface.climb(
            block_pairs, point[block_pairs], depth=SPREAD, tolerance=enough
        )
        values[block_pairs] = peak.value - surface.prior(block_pairs, point[block_pairs])
        converged[block_pairs] = peak.converged
        errors[block_pairs] = newton.standard_errors(peak, _LOGS_OF_SYMBOLS)

    estimates = np.exp(point @ _LOGS_OF_SYMBOLS)
    columns = dict(zip(SYMBOLS, estimates.T, strict=True))
    columns |= {f"{name}_se": columns[name] * errors[:, i] for i, name in enumerate(SYMBOLS)}
    columns |= {"at_bound": columns["m"] > MOST_M - 1e-6, "converged": converged}
    return {**columns, "degenerate": streams.events < THIN}, float(values.sum())
