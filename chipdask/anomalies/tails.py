"""The negative binomial law from its mean and dispersion, the variance over the mean, which must
pass 1. All is in logs, so that chances too small for a float still rank."""

from math import exp, lgamma, log, log1p

from chipdask.engine.compiled import kernel


@kernel
def log_mass(count: float, mean: float, dispersion: float) -> float:
    shape = mean / (dispersion - 1)
    none = -shape * log(dispersion)
    if count == 0:
        return none
    ways = lgamma(count + shape) - lgamma(shape) - lgamma(count + 1)
    return none + ways + count * log1p(-1 / dispersion)


@kernel
def log_at_least(count: float, mean: float, dispersion: float) -> float:
    return _log_beta(count, mean / (dispersion - 1), 1 - 1 / dispersion) if count > 0 else 0.0


@kernel
def log_at_most(count: float, mean: float, dispersion: float) -> float:
    if count <= 0:
        return log_mass(0.0, mean, dispersion)
    return _log_beta(mean / (dispersion - 1), count + 1, 1 / dispersion)


@kernel
def _log_beta(a: float, b: float, x: float) -> float:
    """Of the regularised incomplete beta function, by its continued fraction (DLMF 8.17.22)."""
    other = x > (a + 1) / (a + b + 2)
    if other:
        a, b, x = b, a, 1 - x
    c, d = 1.0, 1 / (1 - (a + b) * x / (a + 1))
    fraction = d
    for m in range(1, 2000):
        before = fraction
        for step in (
            m * (b - m) * x / ((a + 2 * m - 1) * (a + 2 * m)),
            -(a + m) * (a + b + m) * x / ((a + 2 * m) * (a + 2 * m + 1)),
        ):
            c, d = 1 + step / c, 1 / (1 + step * d)
            fraction *= c * d
        if abs(fraction - before) < 1e-9 * fraction:
            break
    front = lgamma(a + b) - lgamma(a + 1) - lgamma(b) + a * log(x) + b * log1p(-x)
    value = min(front + log(fraction), -1e-15)
    return log1p(-exp(value)) if other else value
