"""What every model's fit of the block pairs returns."""

from dataclasses import dataclass, field

import numpy as np

from chipdask.dynamics.counts import Counts
from chipdask.intensity import Intensity
from chipdask.intensity.terms.baseline import Baseline
from chipdask.intensity.terms.excitation import Excitation

SYMBOLS = ("mu", "m", "alpha", "beta")


@dataclass(frozen=True)
class Estimates:
    columns: dict[str, np.ndarray]
    """By block pair: the symbols that the model has, their standard errors, and any flags."""
    intensity: Intensity
    log_likelihood: float
    exact: bool = True
    """Whether the log-likelihood is that of every event, and not estimated from a sample."""
    ties_excite: bool = False
    """Whether it follows the paper's rule for ties."""
    causes: dict[str, np.ndarray] = field(default_factory=dict)
    """By block pair: the share of its events that is owed to each cause."""
    notes: tuple[str, ...] = ()
    """Sentences on what the fit assumed or switched off."""


def chip_estimates(
    counts: Counts, columns: dict[str, np.ndarray], log_likelihood: float
) -> Estimates:
    """The estimates of a model with one decay."""
    mu, m, beta = (columns[name] for name in ("mu", "m", "beta"))
    intensity = counts.intensity(Baseline(mu), Excitation.of_chip(m, beta))
    return Estimates({**columns, "alpha": m * beta}, intensity, log_likelihood)


def all_columns(counts: Counts, estimates: Estimates) -> dict[str, np.ndarray]:
    """The block pairs' counts, and the estimates with NaN for what the model lacks."""
    n_rows = len(counts.pairs)
    columns = {
        "n_pairs": counts.pairs.astype(np.int64),
        "n_active_pairs": counts.active.astype(np.int64),
        "n_events": counts.events.astype(np.int64),
        "rate": counts.events / np.maximum(counts.exposure, counts.log.duration),
    }
    for name in (*SYMBOLS, *(f"{symbol}_se" for symbol in SYMBOLS)):
        columns[name] = np.full(n_rows, np.nan)
    columns |= estimates.columns
    at_bound = columns.setdefault("at_bound", np.zeros(n_rows, bool))
    converged = columns.setdefault("converged", np.ones(n_rows, bool))
    return columns | {"degenerate": columns["degenerate"] | at_bound | ~converged}
