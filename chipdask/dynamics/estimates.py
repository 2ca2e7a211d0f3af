"""What every model's fit of the block pairs returns."""

from dataclasses import dataclass

import numpy as np

from chipdask.dynamics.counts import Counts
from chipdask.dynamics.rates import Rates

SYMBOLS = ("mu", "m", "alpha", "beta")


@dataclass(frozen=True)
class Estimates:
    columns: dict[str, np.ndarray]
    """Each (cells,): the symbols that the model has, their standard errors, and `degenerate`."""
    rates: Rates
    log_likelihood: float


def square(values: np.ndarray, counts: Counts) -> np.ndarray:
    """Values per cell as (k, k, ...), with an undirected log's upper triangle mirrored."""
    matrix = values.reshape(counts.k, counts.k, *values.shape[1:]).copy()
    if counts.undirected:
        a, b = np.triu_indices(counts.k, 1)
        matrix[b, a] = matrix[a, b]
    return matrix


def chip_estimates(
    counts: Counts, columns: dict[str, np.ndarray], log_likelihood: float, merged: bool = False
) -> Estimates:
    """The estimates of a model with one decay."""
    mu, m, beta = (square(columns[name], counts) for name in ("mu", "m", "beta"))
    alpha = columns["m"] * columns["beta"]
    rates = Rates.of_chip(mu, m, beta, counts.undirected, merged)
    return Estimates({**columns, "alpha": alpha}, rates, log_likelihood)
