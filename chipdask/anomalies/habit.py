"""A test of one kind of count against units' own habits, fitted and calibrated on past windows."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize

from chipdask.anomalies import habit_kernels as kernels
from chipdask.anomalies.calibration import Calibration
from chipdask.anomalies.windows import Windows

FITTED_ROWS, REPLAYED_ROWS = 2500, 200_000
"""The counts that nine weights are fitted to, and the most that are replayed to calibrate."""
LEAST_EXPECTED = 1.0
"""A shortfall is tested only where this much was expected."""
_SHARES = 3
"""The first weights are shares, and the others are fitted as logs."""


@dataclass(frozen=True)
class Exposure:
    """What counts are in proportion to."""

    actual: np.ndarray
    """(units or 1, columns)."""
    steady: np.ndarray
    """(columns,): for the units that it suits far better. Empty if there is no such choice."""
    lean: np.ndarray
    """(columns,): the usual exposure over the actual one. An excess must be one at both, and so
    must a shortfall, as not everyone follows the crowd."""


@dataclass(frozen=True)
class Habit:
    """Counts are (units, columns)."""

    windows: Windows
    excess: bool
    """Whether it tests for many events given that there is one, or else for few."""
    weights: np.ndarray
    calibration: Calibration

    @classmethod
    def learnt(
        cls, windows: Windows, counts: np.ndarray, exposure: Exposure, excess: bool
    ) -> "Habit":
        """From a sample of units. The scored window has no part in it."""
        past = counts[:, 1:-1]
        size = float(np.median(past[past > 0])) if past.any() else 1.0
        first = np.array([0.3, 0.5, 0.7, *np.log([0.3, size / 2, 0.05, size, 0.2, 0.5])])
        habit = cls(windows, excess, _weights(first), Calibration.of(np.empty(0)))
        n_kept, point = counts.shape[1] - windows.warm_up, first
        bounds = [(0.0, 1.0)] * _SHARES + [(x - 7, x + 7) for x in first[_SHARES:]]
        for fitting in (True, True, False):
            found, states, tested = habit._rows(counts, exposure, n_kept)
            tested[:, -1] = False
            if not tested.any():
                return habit
            if fitting:
                rows = evenly(np.flatnonzero(tested), FITTED_ROWS)
                given = found.ravel()[rows], states.reshape(-1, kernels.N_STATES)[rows], first
                options = {"maxiter": 15, "ftol": 1e-4}
                point = minimize(_loss, point, given, "L-BFGS-B", bounds=bounds, options=options).x
                habit = replace(habit, weights=_weights(point))
        leans = np.broadcast_to(exposure.lean[-n_kept:], tested.shape)[tested]
        raw = kernels.surprises(found[tested], states[tested], habit.weights, leans, excess)
        return replace(habit, calibration=Calibration.of(raw))

    def test(self, counts: np.ndarray, exposure: Exposure) -> tuple[np.ndarray, np.ndarray]:
        """Each unit's surprise in the scored window, or NaN if it is not tested; and its mean."""
        found, states, tested = (x[:, 0] for x in self._rows(counts, exposure, 1))
        leans, surprise = np.full(tested.sum(), exposure.lean[-1]), np.full(len(counts), np.nan)
        raw = kernels.surprises(found[tested], states[tested], self.weights, leans, self.excess)
        surprise[tested] = self.calibration(raw)
        return surprise, kernels.own_means(np.ascontiguousarray(states), self.weights)

    def means(self, counts: np.ndarray, exposure: Exposure) -> np.ndarray:
        """(columns - 1,): what one unit's (columns,) counts were expected to be."""
        means = kernels.own_means(
            self._rows(counts[None], exposure, len(counts))[1][0], self.weights
        )
        means[: self.windows.warm_up] = np.nan
        return means[1:]

    def _rows(
        self, counts: np.ndarray, exposure: Exposure, n_kept: int
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For the last columns: what is tested, the states, and where there is a test."""
        windows = self.windows
        share = min(windows.stride / windows.length, 1.0)
        calendar = windows.period, windows.warm_up, float(windows.earlier), share
        counts, actual = (np.ascontiguousarray(x, np.float64) for x in (counts, exposure.actual))
        given = actual, exposure.steady, self.weights, self.excess, calendar, n_kept
        states = kernels.follow(counts, *given)
        found = counts[:, -n_kept:]
        if self.excess:
            return found - 1, states, (found > 0) & ((actual[:, -n_kept:] > 0) | (n_kept == 1))
        due = (states[..., kernels.RECENT] + states[..., kernels.USUAL]) / 2 >= LEAST_EXPECTED
        return found, states, due & (states[..., kernels.SEEN] >= kernels.FEWEST_ACTIVE)


def evenly(rows: np.ndarray, most: int) -> np.ndarray:
    """At most so many of the rows, from all along them."""
    return rows if len(rows) <= most else rows[np.arange(most) * len(rows) // most]


def _weights(point: np.ndarray) -> np.ndarray:
    """The recent average's share of the mean; how far a unit's own calendar and dispersion count;
    the weight and the mean of a unit with no past; a constant of the mean; and of the dispersion a
    constant, a share of the mean, and a further share for a unit with no past."""
    return np.append(point[:_SHARES], np.exp(point[_SHARES:]))


def _loss(point: np.ndarray, counts: np.ndarray, states: np.ndarray, first: np.ndarray) -> float:
    """With a weak prior, which decides where there are few counts."""
    prior = 0.1 * np.sum((point - first) ** 2) / len(counts)
    return float(kernels.loss(counts, states, _weights(point)) + prior)
