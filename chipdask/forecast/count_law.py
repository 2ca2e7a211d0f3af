"""The law of a bursty count, from its mean and variance.

A Poisson number of complete cascades has Consul's generalised Poisson law. That is exact for CHIP
in a window much longer than a burst, and for the Poisson model. Elsewhere it is the member of the
family with the right mean and variance.
"""

from math import exp, expm1, inf, lgamma, log, log1p, sqrt

import numpy as np
from scipy.special import ndtri

from chipdask.engine.compiled import kernel

_MANY = 300.0
"""With this many cascades, weighted by their evenness, a skewed normal law serves for quantiles."""


@kernel
def _shape(mean: float, variance: float) -> tuple[float, float]:
    """The expected number of cascades, and their branching ratio."""
    mean = max(mean, 1e-300)
    calm = min(1.0, max(1e-6, sqrt(mean / max(variance, mean))))
    return mean * calm, 1 - calm


@kernel
def _log_mass(n: float, cascades: float, ratio: float) -> float:
    reach = cascades + n * ratio
    return log(cascades) + (n - 1) * log(reach) - reach - lgamma(n + 1)


@kernel
def _stride(n: float, cascades: float, ratio: float) -> float:
    """How many counts from `n` on have a log mass that is close to a straight line."""
    reach = cascades + n * ratio
    bend = abs(2 * ratio / reach - (n - 1) * (ratio / reach) ** 2 - 1 / (n + 0.5))
    return max(1.0, np.floor(min(0.04 * n, 0.05 / sqrt(bend + 1e-300))))


@kernel
def _log_stretch(first: float, following: float, stride: float) -> float:
    """The log of the sum of `stride` masses whose logs run straight on to `following`."""
    slope = -abs(following - first) / stride
    largest = max(first, following + slope)
    return largest + log(expm1(slope * stride) / expm1(slope) if slope < 0 else stride)


@kernel
def _log_tail(observed: float, mean: float, variance: float) -> float:
    cascades, ratio = _shape(mean, variance)
    if observed <= 0 or observed < mean - 8 * sqrt(max(variance, mean)):
        return 0.0
    active = -expm1(-cascades)
    if observed <= 30:
        rest = active
        for count in range(1, int(observed)):
            rest -= exp(_log_mass(count, cascades, ratio))
        if rest > 1e-8 * active:  # Otherwise the subtraction has used up the digits.
            return log(rest)
    n, total, mass = observed, -inf, _log_mass(observed, cascades, ratio)
    while True:
        stride = _stride(n, cascades, ratio)
        following = _log_mass(n + stride, cascades, ratio)
        stretch = _log_stretch(mass, following, stride)
        total = max(total, stretch) + log1p(exp(-abs(total - stretch)))
        if not (n <= mean or stretch > total - 16):
            return min(total, 0.0)
        n, mass = n + stride, following


@kernel
def log_tails(observed: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The log of the chance of each count or a larger one."""
    tails = np.empty(len(observed))
    for row in range(len(observed)):
        tails[row] = _log_tail(float(observed[row]), mean[row], variance[row])
    return tails


@kernel
def log_masses(observed: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The log of the chance of each count."""
    masses = np.empty(len(observed))
    for row in range(len(observed)):
        masses[row] = _log_mass(observed[row], *_shape(mean[row], variance[row]))
    return masses


def quantiles(mean: np.ndarray, variance: np.ndarray, chance: float) -> np.ndarray:
    """For each count, the least value that it stays at or below with the given chance."""
    values = _quantiles(mean, variance, chance, float(ndtri(chance)))
    return np.minimum(values, 2.0**62).astype(np.int64)


@kernel
def _quantiles(mean: np.ndarray, variance: np.ndarray, chance: float, normal: float) -> np.ndarray:
    values = np.empty(len(mean))
    for row in range(len(mean)):
        cascades, ratio = _shape(mean[row], variance[row])
        if cascades * (1 - ratio) > _MANY:
            skew = (1 + 2 * ratio) / sqrt(cascades * (1 - ratio))
            spread = sqrt(cascades / (1 - ratio) ** 3)
            values[row] = np.ceil(mean[row] + spread * (normal + skew * (normal**2 - 1) / 6) - 0.5)
            continue
        n, below, mass = 0.0, 0.0, -cascades
        while True:
            stride = _stride(n, cascades, ratio) if n else 1.0
            following = _log_mass(n + stride, cascades, ratio)
            stretch = exp(_log_stretch(mass, following, stride))
            if below + stretch >= chance:
                n += max(0.0, np.ceil(stride * (chance - below) / stretch) - 1)
                break
            if n > mean[row] and stretch < 1e-14:
                break
            n, below, mass = n + stride, below + stretch, following
        values[row] = n
    return values
