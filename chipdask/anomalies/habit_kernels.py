"""Follow units (pairs, nodes or block pairs) through their windows, predicting each from the last.

A unit's count is negative binomial. Its mean follows the unit's own earlier counts, in proportion
to the window's exposure, and so does its dispersion.
"""

from math import exp, log, sqrt

import numpy as np

from chipdask.anomalies.tails import log_at_least, log_at_most, log_mass
from chipdask.engine.compiled import kernel

FAST, SLOW, SEASONAL = 0.5, 0.93, 0.8
"""What a window weighs against the next in a unit's two averages, of two and of fourteen windows;
and against the next at the same point of the calendar."""
PRIOR_WINDOWS = 3.0
"""A unit's own dispersion and calendar start as everyone's, with the weight of so many windows."""
PATIENCE = 1.2
"""An outlying window is not learnt until the unit has had more of them than this, which fade half
as fast as `SLOW`. So a daily or a weekly flood is flagged three times, and is then a habit."""
FEWEST_ACTIVE = 3
"""The windows with events that it takes to have a habit that can be broken off."""
OUTLIERS = 0.005
"""The share of counts that the fit leaves to a law with a very heavy tail."""

RECENT, USUAL, SEASON, SEEN, SPREAD, ABSENCE = range(6)
"""A state: the count by each average, the log of the calendar's factor, the windows with events,
the log of the unit's own factor of dispersion, and the share of the time that it was silent."""
N_STATES = 6
RELIABLE = 3.0
"""People stay away whatever their rate. So a shortfall counts in full only for a unit that was
silent in under exp(-3) of the time, and for less in proportion to the log of that share."""


@kernel
def own_mean(state: np.ndarray, weights: np.ndarray) -> float:
    mean = weights[0] * state[RECENT] + (1 - weights[0]) * state[USUAL]
    return mean * exp(weights[1] * state[SEASON]) if state[SEASON] else mean


@kernel
def _law(state: np.ndarray, weights: np.ndarray, lean: float) -> tuple[float, float, float]:
    """The mean, its dispersion, and the dispersion that an average unit would have."""
    fresh = weights[3] / (weights[3] + state[SEEN])
    mean = (1 - fresh) * own_mean(state, weights) * lean + fresh * weights[4] + weights[5]
    common = 1 + weights[6] + (weights[7] + weights[8] * fresh) * mean
    return mean, max(common * exp(weights[2] * state[SPREAD]), 1.001), common


@kernel
def _misfit(counts: np.ndarray, exposure: np.ndarray) -> float:
    """How far the past windows' counts are from being in proportion to an exposure."""
    events = time = misfit = 0.0
    for column in range(1, len(counts) - 1):
        events, time = events + counts[column], time + exposure[column]
    for column in range(1, len(counts) - 1):
        misfit += abs(counts[column] - events / time * exposure[column])
    return misfit + sqrt(events)


@kernel
def follow(
    counts: np.ndarray,
    exposure: np.ndarray,
    steady: np.ndarray,
    weights: np.ndarray,
    given_event: bool,
    calendar: tuple[int, int, float, float],
    n_kept: int,
) -> np.ndarray:
    """(units, n_kept, N_STATES): the state before each of the last columns.

    The exposures are those of `Exposure`. With `given_event`, only windows with events count, and
    their events beyond the first. `calendar` has the period, the first column that is judged, the
    strides that column 0 stands for, and a past window's share of the scored one.
    """
    period, warm_up, earlier, share = calendar
    n_columns = counts.shape[1]
    states, state = np.zeros((len(counts), n_kept, N_STATES)), np.zeros(N_STATES)
    seasons = np.zeros((max(period, 1), 2))
    for unit in range(len(counts)):
        y, e = counts[unit], exposure[unit % len(exposure)]
        if len(steady) and _misfit(y, steady) < _misfit(y, e) / 2:
            e = steady
        fast = slow = fast_time = slow_time = seen = misses = evidence = strikes = 0.0
        typical, away, watched = 1 + weights[6], 0.0, 0.0
        seasons[:] = 0
        if earlier >= 1 and e[0] > 0 and (y[0] > 0 or not given_event):
            worth = min(earlier, 1.0 if given_event else 1 / (1 - SLOW))
            slow_time, seen = e[0] / earlier * worth, min(y[0], 1.0)
            slow = max(y[0] / earlier - given_event, 0.0) * worth
            fast, fast_time = slow / worth, slow_time / worth
        for column in range(1, n_columns):
            kept = column - n_columns + n_kept
            strikes *= sqrt(SLOW)
            if column < n_columns - 1 and (e[column] <= 0 or (given_event and y[column] <= 0)):
                continue
            if kept < 0 and y[column] <= 0 and not seen:
                fast_time, slow_time = FAST * fast_time + e[column], SLOW * slow_time + e[column]
                continue
            phase = column % len(seasons)
            state[RECENT] = fast / fast_time * e[column] if fast_time else 0.0
            state[USUAL] = slow / slow_time * e[column] if slow_time else 0.0
            prior, plain = PRIOR_WINDOWS * typical, (state[RECENT] + state[USUAL]) / 2
            state[SEASON] = log((seasons[phase, 0] + prior) / (seasons[phase, 1] + prior))
            state[SEEN] = seen
            state[SPREAD] = log((PRIOR_WINDOWS + misses) / (PRIOR_WINDOWS + evidence))
            state[ABSENCE] = (away + e[column] / 2) / (watched + e[column]) if watched else 0.5
            if kept >= 0:
                for n in range(N_STATES):
                    states[unit, kept, n] = state[n]
            if column == n_columns - 1:
                break

            count = np.float64(y[column]) - given_event
            mean, dispersion, typical = _law(state, weights, 1.0)
            deviation = sqrt(mean * dispersion)
            # Three deviations, and for small means four bursts besides: about one in a thousand.
            high = count > mean + 3 * deviation + 4 * dispersion
            if column >= warm_up and (high or count < mean - 4 * deviation):
                if strikes < PATIENCE:
                    count = mean + deviation if high else mean - deviation
                strikes += share
            if seen:
                size = (mean + count) / 2
                misses = SLOW * misses + (count - mean) ** 2 / (typical * (size + typical))
                evidence = SLOW * evidence + size / (size + typical)
                if period:
                    seasons[phase, 0] = SEASONAL * seasons[phase, 0] + count
                    seasons[phase, 1] = SEASONAL * seasons[phase, 1] + plain
            fast, fast_time = FAST * fast + count, FAST * fast_time + e[column]
            slow, slow_time = SLOW * slow + count, SLOW * slow_time + e[column]
            seen += y[column] > 0
            if seen:
                away = SLOW * away + e[column] * (y[column] <= 0)
                watched = SLOW * watched + e[column]
    return states


@kernel
def loss(counts: np.ndarray, states: np.ndarray, weights: np.ndarray) -> float:
    """The mean negative log-likelihood of some counts, each given its state."""
    total = 0.0
    for row, count in enumerate(counts):
        mean, dispersion, _ = _law(states[row], weights, 1.0)
        wild = OUTLIERS * (mean + 1) / (count + mean + 1) / (count + mean + 2)
        total -= log(exp(log_mass(count, mean, dispersion)) + wild)
    return total / len(counts)


@kernel
def own_means(states: np.ndarray, weights: np.ndarray) -> np.ndarray:
    means = np.empty(len(states))
    for row in range(len(states)):
        means[row] = own_mean(states[row], weights)
    return means


@kernel
def surprises(
    counts: np.ndarray, states: np.ndarray, weights: np.ndarray, lean: np.ndarray, upper: bool
) -> np.ndarray:
    """Minus the log of the chance of each count or a more extreme one."""
    found = np.empty(len(counts))
    for row, count in enumerate(counts):
        mean, dispersion, _ = _law(states[row], weights, lean[row] if upper else min(lean[row], 1))
        if upper:
            # A busy day may have longer bursts as well as more, so its counts are scaled down.
            found[row] = -log_at_least((count + 1) * min(lean[row], 1) - 1, mean, dispersion)
        else:
            worth = min((0.5 - log(states[row, ABSENCE])) / (0.5 + RELIABLE), 1.0)
            found[row] = -log_at_most(count, mean, dispersion) * worth
    return found
