"""From the sums of rescaled waits to a p-value, a size of misfit and a verdict per block pair.

Observed minus expected events are uncorrelated across classes, each with the expected count as
its variance, so their deviance is chi-squared if the parameters are the true ones. Fitting takes
up three directions among the classes: those in which mu, m and the decay move the expected counts.
The deviance is therefore split. What lies outside those directions (the *shape*) is chi-squared
under any consistent estimate, and gets nearly all of the error rate. What lies along them shows
parameters that are plainly wrong, and gets the rest.
"""

import numpy as np
from scipy.special import chdtrc, xlogy

from chipdask.checks.kernels import BY_DECAY, BY_MU, EXPECTED, OBSERVED

LEAST_EVENTS = 30
"""A block pair with fewer events is not tested."""
FULL_CLASS = 5.0
"""Neighbouring classes are joined until they expect this many events, or hold thrice as many."""
PARAMETER_SHARE = 0.02
LEVEL = 0.01
"""The p-value below which a verdict is no longer "good"."""
POOR_MISFIT = 0.1
POOR_SHARE = 0.2
"""A fit as a whole is poor if this share of its events are in block pairs with that verdict."""
UNCHECKED, GOOD, CLOSE, POOR = VERDICTS = ("unchecked", "good", "close", "poor")


def judge(sums: np.ndarray) -> dict[str, np.ndarray]:
    """The columns n_checked, statistic, df, p_value and misfit, from (block pairs, classes, 4)."""
    joined = _join_thin_classes(sums)
    observed, expected = joined[..., OBSERVED], joined[..., EXPECTED]
    deviance = xlogy(observed, observed / np.maximum(expected, 1e-100)) - observed + expected
    residual = np.sign(observed - expected) * np.sqrt(2 * np.maximum(deviance, 0))

    scale = np.sqrt(expected)
    mean = scale / np.maximum(observed, 1)
    along, rank = _project(
        residual, [scale, mean * joined[..., BY_MU], mean * joined[..., BY_DECAY]]
    )
    shape = np.maximum((residual**2).sum(axis=1) - along, 0)
    df = (observed + expected > 0).sum(axis=1) - rank
    p_along = chdtrc(np.maximum(rank, 1), along)
    p_shape = chdtrc(np.maximum(df, 1), shape)
    either = np.minimum(p_shape / (1 - PARAMETER_SHARE), p_along / PARAMETER_SHARE)
    return {
        "n_checked": observed.sum(axis=1),
        "statistic": shape,
        "df": df,
        "p_value": np.where(df > 0, np.minimum(either, 1), p_along),
        "misfit": misfit(observed, expected),
    }


def misfit(observed: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """From 0 to 1: the share of events that are in another class than the model puts them in."""
    return np.abs(observed - expected).sum(-1) / np.maximum((observed + expected).sum(-1), 1e-300)


def verdicts(p_value: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Any large log rejects any model, so a rejection is "poor" only if the misfit is large too."""
    rejected = p_value < LEVEL
    code = np.isfinite(p_value) * (1 + rejected + (rejected & (size >= POOR_MISFIT)))
    return np.array(VERDICTS, object)[code]


def _join_thin_classes(sums: np.ndarray) -> np.ndarray:
    def is_full(classes: np.ndarray) -> np.ndarray:
        return np.maximum(classes[:, EXPECTED], classes[:, OBSERVED] / 3) >= FULL_CLASS

    rows = np.arange(len(sums))
    joined = np.zeros((len(sums), sums.shape[1] + 1, 4))
    filling = np.zeros(len(sums), np.int64)
    for one_class in sums.swapaxes(0, 1):
        joined[rows, filling] += one_class
        filling += is_full(joined[rows, filling])
    rest = joined[rows, filling]
    joined[rows, filling] = 0
    joined[rows, np.maximum(filling - 1, 0)] += rest
    return joined


def _project(vectors: np.ndarray, directions: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Row by row: the squared length of a vector within the directions' span, and its dimension."""
    basis: list[np.ndarray] = []
    for direction in directions:
        rest = direction.copy()
        for unit in basis:
            rest -= unit * np.vecdot(unit, rest)[:, None]
        length = np.linalg.norm(rest, axis=1, keepdims=True)
        new = length > 1e-6 * np.linalg.norm(direction, axis=1, keepdims=True)
        basis.append(np.divide(rest, length, out=np.zeros_like(rest), where=new))
    units = np.array(basis)
    return (np.vecdot(units, vectors) ** 2).sum(axis=0), units.any(axis=2).sum(axis=0)
