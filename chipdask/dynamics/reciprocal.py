"""The reciprocal model: self-excitation and replies over a bank of decays.

A point is log mu, then the own weight of each decay, then the reply weight of each. The likelihood
is concave in mu and the weights, so there is one peak and no scan.
"""

from dataclasses import dataclass, replace
from math import ceil

import numpy as np

from chipdask.dynamics import bank_kernels, newton
from chipdask.dynamics.counts import THIN, Counts
from chipdask.dynamics.estimates import SYMBOLS, Estimates
from chipdask.dynamics.maximum_likelihood import ONLY_ROW
from chipdask.dynamics.newton import Local, Peak
from chipdask.dynamics.shrinkage import LOG_PRECISION, pooled_rates, shrunk_rates
from chipdask.dynamics.streams import Stream, Streams
from chipdask.intensity.terms.baseline import Baseline
from chipdask.intensity.terms.excitation import Excitation

DECAY_RATIO = 4.0
MOST_DECAYS = 12
QUICKEST_GAPS = 0.01
"""The fastest decay matches this quantile of the gaps between a pair's events."""
PRIOR_EVENTS = 40.0
"""As in `shrinkage`, but a block pair has some twenty weights to learn where CHIP has one."""
LEAST_PRIOR_WEIGHT = 1e-4
MOST_POOLED = 4000
_GAP_BINS = np.arange(-40.025, 0.1, 0.05)


def fit_reciprocal(counts: Counts, paper: bool = False) -> Estimates:
    """The paper has no such model, so its method only says how the blocks were found."""
    replies = not counts.log.undirected and counts.log.receiving is None
    streams = Streams.of(counts, replies=replies)
    pool = streams.pooled().sample(typical=True)
    decays = choose_decays(pool)
    weights = np.full(len(decays) * (1 + replies), 0.3 / len(decays))
    start = np.append(np.log(0.5 * pool.events / pool.exposure), weights)[None]
    point, _ = Surface(pool, decays).climb(ONLY_ROW, start)

    surface, sampled = Surface(streams, decays), streams.sample()
    if counts.k > 1:
        conversations = counts.events * np.exp(point[0, 0]) * pool.exposure[0] / pool.events[0]
        rough = shrunk_rates(conversations, counts.exposure, pooled_rates(counts, conversations))
        usual = _usual_point(sampled, decays, rough, point[0, 1:])
        conversations = np.maximum(conversations * np.exp(usual[0]), counts.active)
        rates = pooled_rates(counts, conversations)
        point = np.tile(np.maximum(usual, LEAST_PRIOR_WEIGHT), (len(rates), 1))
        point[:, 0] = np.log(rates)
        surface = replace(surface, centre=point.copy())
        point[:, 0] = np.log(shrunk_rates(conversations, counts.exposure, rates))
    values = -np.exp(point[:, 0]) * counts.exposure
    errors, converged = np.full((len(point), 4), np.nan), np.ones(len(point), bool)
    errors[:, 0] = (LOG_PRECISION - values) ** -0.5
    sample, whole = replace(surface, streams=sampled), streams.kept()
    stirred = np.flatnonzero(counts.events + replies * counts.events[counts.table.reverse])
    for block_pairs in newton.batches(stirred, point.shape[1] ** 2):
        rough, _ = sample.climb(block_pairs, point[block_pairs], tolerance=0.005)
        point[block_pairs], peak = replace(surface, streams=whole).climb(block_pairs, rough)
        values[block_pairs] = peak.value - surface.prior(block_pairs, point[block_pairs])
        errors[block_pairs], converged[block_pairs] = (
            _errors(peak, point[block_pairs], decays),
            peak.converged,
        )
    fit = _estimates(counts, point, errors, decays, float(values.sum()))
    return replace(fit, columns={**fit.columns, "converged": converged})


def _usual_point(
    streams: Streams, decays: np.ndarray, rates: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """The weights that suit all block pairs, after the log of one factor on their baseline `rates`.

    One fit to all pairs would not do, as it takes blocks' different rates for slow bursts.
    """
    block_pairs = np.argsort(-streams.events, kind="stable")[: np.count_nonzero(streams.events)]
    block_pairs = block_pairs[:: ceil(len(block_pairs) / MOST_POOLED)]
    offsets = np.zeros((len(block_pairs), 1 + len(weights)))
    offsets[:, 0] = np.log(rates[block_pairs])
    surface = Surface(streams, decays)

    def together(_: np.ndarray, point: np.ndarray) -> Local:
        parts = vars(surface.at(block_pairs, point + offsets)).values()
        return Local(*(part.sum(axis=0, keepdims=True) for part in parts))

    return newton.maximise(together, np.append(0, weights)[None], surface.limits, 0.005)[0][0]


def choose_decays(streams: Streams) -> np.ndarray:
    """Evenly spaced in the logarithm, from the whole window down to the quickest common gaps."""
    duration = streams.log.duration
    below = np.cumsum(streams.add_up(_gap_histogram, ONLY_ROW, duration))
    quickest = np.searchsorted(below, QUICKEST_GAPS * below[-1]) if below[-1] else -1
    span = max(-_GAP_BINS[quickest], np.log(DECAY_RATIO))
    n_decays = min(MOST_DECAYS, 1 + int(np.ceil(span / np.log(DECAY_RATIO))))
    return np.exp(np.linspace(0, span, n_decays)) / duration


@dataclass(frozen=True)
class Surface:
    """The log-likelihood of some streams, plus a prior if there is a `centre`."""

    streams: Streams
    decays: np.ndarray
    centre: np.ndarray | None = None

    def at(self, block_pairs: np.ndarray, point: np.ndarray) -> Local:
        streams, size = self.streams, point.shape[1]
        weights = np.column_stack([np.exp(point[:, 0]), point[:, 1:]])
        sums = streams.add_up(_sum_stream, block_pairs, self.decays, weights, streams.log.end)
        ratios, scores = sums[:, 0, -1, :size], sums[:, 1, -1, :size]
        information, spread = (_mirrored(sums[:, half, :size, :size]) for half in range(2))
        clusters = np.maximum(streams.clusters[block_pairs], 1)[:, None, None]
        spread -= scores[:, :, None] * scores[:, None] / clusters
        slope = scores.copy()
        slope[:, 0] -= streams.exposure[block_pairs]
        value = sums[:, 0, 0, 1] + (weights * (slope - ratios)).sum(axis=1)

        mu = weights[:, :1]
        slope[:, :1] *= mu
        for matrix in (information, spread):
            matrix[:, 0] *= mu
            matrix[:, :, 0] *= mu
        extra = np.zeros_like(point)
        extra[:, 0] = np.maximum(-slope[:, 0], 0)
        if self.centre is not None:
            centre = self.centre[block_pairs]
            value += self.prior(block_pairs, point)
            slope[:, 0] -= LOG_PRECISION * (point - centre)[:, 0]
            slope[:, 1:] -= PRIOR_EVENTS
            extra[:, 0] += LOG_PRECISION
            # At the peak this is the prior's curvature. Away from it, it lets a weight reach or
            # leave the neighbourhood of zero in one step, as primal-dual methods do.
            extra[:, 1:] = np.maximum(-slope[:, 1:], 0) / point[:, 1:]
            slope[:, 1:] += PRIOR_EVENTS * centre[:, 1:] / point[:, 1:]
        return Local(value, slope, information + extra[:, None] * np.eye(size), spread)

    def prior(self, block_pairs: np.ndarray, point: np.ndarray) -> np.ndarray:
        if self.centre is None:
            return np.zeros(len(block_pairs))
        centre, weights = self.centre[block_pairs], point[:, 1:]
        children = PRIOR_EVENTS * (centre[:, 1:] * np.log(weights) - weights).sum(axis=1)
        return children - LOG_PRECISION / 2 * (point - centre)[:, 0] ** 2

    def climb(
        self, block_pairs: np.ndarray, start: np.ndarray, tolerance: float = 5e-4
    ) -> tuple[np.ndarray, Peak]:
        return newton.maximise(
            lambda rows, point: self.at(block_pairs[rows], point), start, self.limits, tolerance
        )

    def limits(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # A weight that fell straight to zero could leave some event with next to no intensity.
        low = 0.05 * point if self.centre is not None else np.maximum(0.1 * point - 1e-4, 0)
        low[:, 0] = point[:, 0] - 2
        return low, point + 2


def _sum_stream(
    stream: Stream, block_pairs: np.ndarray, decays: np.ndarray, weights: np.ndarray, end: float
) -> np.ndarray:
    size = 1 + 2 * len(decays)
    padded = np.zeros((len(block_pairs), size))
    padded[:, : weights.shape[1]] = weights
    events = (stream.time, stream.weight, stream.count, stream.reversed, stream.spans(block_pairs))
    sums = np.zeros((len(block_pairs), 2, size + 1, size))
    bank_kernels.bank_sums(*events, np.array(decays), padded, float(end), sums)
    return sums


def _gap_histogram(stream: Stream, block_pairs: np.ndarray, duration: float) -> np.ndarray:
    gaps = np.diff(stream.time)[stream.weight[1:] >= 0] / duration
    return np.histogram(np.maximum(np.log(gaps[gaps > 0]), _GAP_BINS[0]), _GAP_BINS)[0]


def _mirrored(lower: np.ndarray) -> np.ndarray:
    return np.tril(lower) + np.tril(lower, -1).mT


def _log_decays(point: np.ndarray, decays: np.ndarray) -> tuple[np.ndarray, ...]:
    """m, each weight's log decay, and their weighted mean, which stands for log beta."""
    m, logs = point[:, 1:].sum(axis=1), np.resize(np.log(decays), point.shape[1] - 1)
    return m, logs, np.where(m > 0, point[:, 1:] @ logs / np.maximum(m, 1e-300), logs[0])


def _errors(peak: Local, point: np.ndarray, decays: np.ndarray) -> np.ndarray:
    """Of the symbols' logarithms. A weight that rests on zero is taken as known."""
    m, logs, log_beta = _log_decays(point, decays)
    free = np.column_stack([np.ones(len(m)), point[:, 1:] > 0])
    directions = np.zeros((*point.shape, 4))
    directions[:, 0, 0] = 1
    directions[:, 1:, 1] = 1 / np.maximum(m, 1e-12)[:, None]
    directions[:, 1:, 3] = (logs - log_beta[:, None]) * directions[:, 1:, 1]
    directions[:, :, 2] = directions[:, :, 1] + directions[:, :, 3]
    information = peak.information * free[:, :, None] * free[:, None]
    information += (1 - free)[:, None] * np.eye(point.shape[1])
    held = replace(peak, information=information)
    return newton.standard_errors(held, directions * free[:, :, None])


def _estimates(
    counts: Counts, point: np.ndarray, errors: np.ndarray, decays: np.ndarray, value: float
) -> Estimates:
    own = point[:, 1 : 1 + len(decays)]
    reply = point[:, 1 + len(decays) :] if point.shape[1] > 1 + len(decays) else 0 * own
    m, _, log_beta = _log_decays(point, decays)
    mu, beta = np.exp(point[:, 0]), np.exp(log_beta)
    columns = {"mu": mu, "m": m, "alpha": m * beta, "beta": beta}
    columns |= {f"{name}_se": columns[name] * errors[:, i] for i, name in enumerate(SYMBOLS)}
    columns |= {"m_self": own.sum(axis=1), "m_reply": reply.sum(axis=1)}
    bank = Excitation(np.tile(decays, (len(mu), 1)), np.stack([own, reply], axis=1))
    intensity = counts.intensity(Baseline(mu), bank)
    return Estimates({**columns, "degenerate": counts.events < THIN}, intensity, value)
