"""What a window holds for one pair, per unit of each thing that can start events in it.

Events in the window come in independent cascades. A cascade starts from the baseline, or from a
child that an earlier event has yet to beget (a pending child, in one direction and at one decay).
Cumulants, and minus the log of the chance of no event, are therefore linear in the baseline and in
the pending children. The coefficients solve the cascade's backward equations in the time left.
Decays span many orders of magnitude, so the steps are implicit, exponential and growing.
"""

import numpy as np

from chipdask.engine.compiled import kernel

HAZARD, MEAN, VARIANCE, COVARIANCE = range(4)
"""The statistics of a pair's count one way: minus the log of the chance that it is 0, its mean, its
variance, and its covariance with the count both ways. All four add up over independent sources."""

MOST_GROWTH = 6.0
"""Weights are damped where cascades would grow by more than this many e-folds in the window."""
_STEP_GROWTH = 0.08
_FEWEST_STEPS = 48
_SLIVER = 5e-4


@kernel
def _radius(own: np.ndarray, reply: np.ndarray, share: np.ndarray) -> float:
    """The spectral radius of the 2 by 2 matrix of children, with a `share` of each decay's."""
    a, b, c, d = 0.0, 0.0, 0.0, 0.0
    for q in range(own.shape[1]):
        a += own[0, q] * share[0, q]
        b += reply[0, q] * share[0, q]
        c += reply[1, q] * share[1, q]
        d += own[1, q] * share[1, q]
    return (a + d) / 2 + np.sqrt((a - d) ** 2 / 4 + b * c)


@kernel
def _solve(
    decays: np.ndarray, own: np.ndarray, reply: np.ndarray, horizon: float
) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients for direction 0: (2, 5) per unit of baseline and (2, decays, 5) per child.

    Arguments are (2, decays), by the direction excited. The fifth statistic is the mean both ways.
    """
    both = 4
    n_decays = decays.shape[1]
    child, base = np.zeros((2, n_decays, 5)), np.zeros((2, 5))
    cascade = np.zeros((2, 5))  # From an event in each direction, that event included.
    cascade[0] = 1.0
    cascade[1, both] = 1.0
    known, late = np.empty((2, 5)), np.empty((2, n_decays))
    first_step = 0.03 / max(decays.max(), 1 / horizon) if n_decays else horizon
    left = 0.0
    while left < horizon:
        # The first sliver of the window weighs too little to need care.
        step = max(_STEP_GROWTH * left, min(3 * left, _SLIVER * horizon), first_step)
        step = min(step, horizon / _FEWEST_STEPS)
        step = min(step, max(horizon - left, 1e-9 * horizon))
        left += step
        known[:] = 0.0
        a, b, c, d = 1.0, 0.0, 0.0, 1.0
        for way in range(2):
            for q in range(n_decays):
                x = decays[way, q] * step
                lost = -np.expm1(-x)
                late[way, q] = 1 - lost / x if x > 1e-5 else x / 2
                for s in range(5):
                    value = (1 - lost) * child[way, q, s] + (lost - late[way, q]) * cascade[way, s]
                    child[way, q, s] = value
                    known[way, s] += own[way, q] * value
                    known[1 - way, s] += reply[way, q] * value
        for q in range(n_decays):
            a -= own[0, q] * late[0, q]
            b += reply[1, q] * late[1, q]
            c += reply[0, q] * late[0, q]
            d -= own[1, q] * late[1, q]
        for way in range(2):
            for s in range(5):
                base[way, s] += step / 2 * cascade[way, s]
        for s in (MEAN, both, VARIANCE, COVARIANCE):
            if s == MEAN:
                u, v = 1.0, 0.0
            elif s == both:
                u, v = 1.0, 1.0
            else:
                other = MEAN if s == VARIANCE else both
                u = cascade[0, MEAN] * cascade[0, other]
                v = cascade[1, MEAN] * cascade[1, other]
            u, v = u + known[0, s], v + known[1, s]
            cascade[0, s] = (d * u + b * v) / (a * d - b * c)
            cascade[1, s] = (c * u + a * v) / (a * d - b * c)
        # The chance that an event the other way leads to one this way, by Newton's method.
        certain, chance = known[1, HAZARD] + c, cascade[1, HAZARD]
        for _ in range(20 if certain > 0 else 0):
            reached = -np.expm1(-certain - (1 - d) * chance)
            move = (reached - chance) / (1 - (1 - d) * (1 - reached))
            chance += move
            if abs(move) < 1e-5 * chance:
                break
        cascade[1, HAZARD] = chance
        for way in range(2):
            for s in range(5):
                base[way, s] += step / 2 * cascade[way, s]
                for q in range(n_decays):
                    child[way, q, s] += late[way, q] * cascade[way, s]
    return base, child


@kernel
def respond(
    mu: np.ndarray,
    decays: np.ndarray,
    own: np.ndarray,
    reply: np.ndarray,
    horizon: float,
    first: int,
    stop: int,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The four statistics, for pairs whose sender's block is from `first` up to `stop`.

    Returns those of a pair with no history, (blocks, k, 4); those added by each pending child this
    way and back, (blocks, k, 2, decays, 4); and whether the weights were damped, (blocks, k).
    """
    k, n_decays = len(mu), decays.shape[2]
    silent = np.empty((stop - first, k, 4))
    pending = np.empty((stop - first, k, 2, n_decays, 4))
    damped = np.zeros((stop - first, k), np.bool_)
    rate, again, back = np.empty((2, n_decays)), np.empty((2, n_decays)), np.empty((2, n_decays))
    for a in range(first, stop):
        for b in range(k):
            for q in range(n_decays):
                rate[0, q], rate[1, q] = decays[a, b, q], decays[b, a, q]
                again[0, q], again[1, q] = own[a, b, q], own[b, a, q]
                back[0, q], back[1, q] = reply[a, b, q], reply[b, a, q]
            if not back.any():  # The other way then has no bearing, however wild it is.
                again[1] = 0.0
            excess = max(1.0, _radius(again, back, rate / (rate + MOST_GROWTH / horizon)))
            base, child = _solve(rate, again / excess, back / excess, horizon)
            damped[a - first, b] = excess > 1
            for s in range(4):
                silent[a - first, b, s] = mu[a, b] * base[0, s] + mu[b, a] * base[1, s]
                for way in range(2):
                    for q in range(n_decays):
                        pending[a - first, b, way, q, s] = child[way, q, s]
    return silent, pending, damped
