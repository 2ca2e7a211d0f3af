"""The likelihood of one-decay Hawkes processes, to be climbed for many block pairs at once.

A point is (log mu, log m, log beta), so a change of time unit only shifts it.
"""

from dataclasses import dataclass

import numpy as np

from chipdask.dynamics import hawkes_kernels, newton
from chipdask.dynamics.hawkes_kernels import N_SUMS, SLOPES, SPREAD, VALUE
from chipdask.dynamics.newton import Local, Peak
from chipdask.dynamics.shrinkage import LOG_PRECISION, PRIOR_EVENTS
from chipdask.dynamics.streams import Stream, Streams

LEAST_M, MOST_M = 1e-9, 0.9999
SLOWEST = 0.01
"""The least beta, in units of one over the window."""
SCAN_STEP = np.log(3.0)
SCAN_PASSES = 5
REACH = 2.0
"""The longest step in any coordinate."""
UNSEEN_COST = 4.0
"""The cost of the part of m that would take longer than the whole window to show. A log with no
bursts fits any m at a slow enough decay, and this picks the small one. Real bursts pay nothing."""


@dataclass(frozen=True)
class Surface:
    """The log-likelihood of some streams, plus a prior if there is a `centre`."""

    streams: Streams
    centre: np.ndarray | None = None
    """(block pairs, 3): the pooled point that each block pair is drawn toward."""
    unseen_cost: float = UNSEEN_COST

    @property
    def log_beta_range(self) -> tuple[float, float]:
        log = self.streams.log
        return np.log(SLOWEST / log.duration), -np.log(log.resolution)

    def at(self, block_pairs: np.ndarray, point: np.ndarray, depth: int) -> Local:
        streams, parameters = self.streams, np.exp(point)
        sums = np.zeros((N_SUMS[SPREAD], len(block_pairs)))
        sums[: N_SUMS[depth]] = streams.add_up(
            sum_stream, block_pairs, parameters, streams.log.end, depth
        ).T
        value, r, rr, children, q, children_slope, rq, curve = sums[:8]
        n, baseline = streams.events[block_pairs], parameters[:, 0] * streams.exposure[block_pairs]
        scores = np.column_stack([n - r, r - children, q - children_slope])
        slope = scores.copy()
        slope[:, 0] -= baseline
        information = _symmetric(n - 2 * r + rr, r - rr, q - rq, rr, rq - scores[:, 2], -curve)
        spread = np.zeros_like(information)
        if depth == SPREAD:
            clusters = np.maximum(streams.clusters[block_pairs], 1)[:, None, None]
            spread = _symmetric(*sums[8:]) - scores[:, :, None] * scores[:, None] / clusters
        value = value - baseline + self.prior(block_pairs, point)
        cost, reach = self._unseen(point)
        slope[:, 1:] += np.column_stack([-cost, cost * reach])
        bend = np.column_stack([cost, -cost * reach, -cost * reach, cost * reach * (reach - 1)])
        information[:, 1:, 1:] += bend.reshape(-1, 2, 2)
        if self.centre is not None:
            centre = self.centre[block_pairs]
            slope[:, ::2] -= LOG_PRECISION * (point - centre)[:, ::2]
            slope[:, 1] += PRIOR_EVENTS * (np.exp(centre[:, 1]) - parameters[:, 1])
            information[:, [0, 2], [0, 2]] += LOG_PRECISION
            information[:, 1, 1] += PRIOR_EVENTS * parameters[:, 1]
        # Taking logarithms adds the slope to the curvature. Only a helpful sign is kept, which
        # changes nothing at the peak.
        information[:, 0, 0] += np.maximum(baseline - scores[:, 0], 0)
        information[:, 1, 1] += np.maximum(-scores[:, 1], 0)
        return Local(value, slope, information, spread)

    def prior(self, block_pairs: np.ndarray, point: np.ndarray) -> np.ndarray:
        cost = self._unseen(point)[0]
        if self.centre is None:
            return -cost
        centre = self.centre[block_pairs]
        away = point - centre
        children = PRIOR_EVENTS * (np.exp(centre[:, 1]) * away[:, 1] - np.exp(point[:, 1]))
        return children - LOG_PRECISION / 2 * (away[:, ::2] ** 2).sum(axis=1) - cost

    def _unseen(self, point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        reach = np.exp(point[:, 2]) * self.streams.log.duration
        return self.unseen_cost * np.exp(point[:, 1] - reach), reach

    def climb(
        self,
        block_pairs: np.ndarray,
        start: np.ndarray,
        moving: tuple[bool, bool, bool] = (True, True, True),
        depth: int = SLOPES,
        tolerance: float | np.ndarray = newton.TOLERANCE,
        most_passes: int | None = None,
    ) -> tuple[np.ndarray, Peak]:
        """The nearest peak in the coordinates that are `moving`."""
        slowest, fastest = self.log_beta_range
        least = np.array([-np.inf, np.log(LEAST_M), slowest])
        most = np.array([np.inf, np.log(MOST_M), fastest])

        def limits(point: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            low, high = np.maximum(point - REACH, least), np.minimum(point + REACH, most)
            return np.where(moving, low, point), np.where(moving, high, point)

        def objective(rows: np.ndarray, point: np.ndarray) -> Local:
            return self.at(block_pairs[rows], point, depth)

        start = np.where(moving, np.clip(start, least, most), start)
        return newton.maximise(objective, start, limits, tolerance, most_passes)

    def scan(self, block_pairs: np.ndarray, start: np.ndarray, profile: bool) -> np.ndarray:
        """The best point over all time scales, as the likelihood can have several peaks.

        With `profile`, mu and m are fitted roughly at each. The two best peaks are both polished,
        since a grid can misjudge a close pair.
        """
        slowest, fastest = self.log_beta_range
        grid = np.append(np.arange(slowest, fastest - SCAN_STEP / 2, SCAN_STEP), fastest)
        best, moving = start.copy(), (profile, profile, True)
        for rows in newton.batches(np.arange(len(block_pairs)), 8 * len(grid)):
            tried, points = (
                np.repeat(block_pairs[rows], len(grid)),
                np.repeat(start[rows], len(grid), 0),
            )
            points[:, 2] = np.tile(grid, len(rows))
            if profile:
                fixed_beta = (True, True, False)
                points, local = self.climb(tried, points, fixed_beta, VALUE, 0.1, SCAN_PASSES)
                values = local.value
            else:
                values = self.values(tried, np.exp(points))
            chosen = _best_peaks(values.reshape(len(rows), len(grid)))
            peaks, local = self.climb(tried[chosen], points[chosen], moving)
            order = np.argsort(local.value, kind="stable")
            best[rows[chosen[order] // len(grid)]] = peaks[order]
        return best

    def values(self, block_pairs: np.ndarray, parameters: np.ndarray) -> np.ndarray:
        """The log-likelihood alone, at rows of plain (mu, m, beta)."""
        streams = self.streams
        sums = streams.add_up(sum_stream, block_pairs, parameters, streams.log.end, VALUE)
        return sums[:, 0] - parameters[:, 0] * streams.exposure[block_pairs]


def sum_stream(
    stream: Stream, block_pairs: np.ndarray, parameters: np.ndarray, end: float, depth: int
) -> np.ndarray:
    sums = np.zeros((len(block_pairs), N_SUMS[depth]))
    events = (stream.time, stream.weight, stream.count, stream.spans(block_pairs))
    hawkes_kernels.hawkes_sums(*events, np.array(parameters, order="C"), float(end), depth, sums)
    return sums


def _symmetric(*upper: np.ndarray) -> np.ndarray:
    return np.column_stack(upper)[:, [[0, 1, 2], [1, 3, 4], [2, 4, 5]]].copy()


def _best_peaks(values: np.ndarray) -> np.ndarray:
    """Flat positions of each row's highest value and of its next local maximum, if it has one."""
    padded = np.pad(values, ((0, 0), (1, 1)), constant_values=-np.inf)
    heights = np.where((values > padded[:, :-2]) & (values >= padded[:, 2:]), values, -np.inf)
    top = np.argsort(-heights, axis=1)[:, :2] + values.shape[1] * np.arange(len(values))[:, None]
    return top[np.isfinite(heights.ravel()[top])]
