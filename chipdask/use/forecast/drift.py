"""How far a history's last few windows strayed from their forecasts.

Real logs grow, fade and take holidays, none of which the models know of, so that their own
intervals would be much too narrow. Where the misses are more than chance explains, the forecast
follows their recent level and its intervals take in their spread.
"""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from chipdask.engine import total
from chipdask.use.forecast.volumes import Volumes, sum_by_classes, volumes_of
from chipdask.use.outlook import Outlook
from chipdask.use.outlook.counts import log_masses

N_WINDOWS = 10
SAMPLED_EVENTS = 1_000_000
"""Each window takes a pass, so a larger log is replayed on a sample of its pairs."""
RECALL = 0.7
"""The weight of each window in the level, against that of the next."""
EVIDENCE = 7.0
"""The gain in log-likelihood that it takes. Chance gives that less than once in a thousand."""
_SPREADS = np.geomspace(1e-5, 10, 43)
_MOST_BLOCK_PAIRS = 1000


@dataclass(frozen=True)
class Drift:
    level: float = 1.0
    """What to multiply every forecast by."""
    of_block_pairs: float = 0.0
    of_total: float = 0.0
    """The variance beyond the model's, as a share of the squared mean."""

    @classmethod
    def measure(cls, outlook: Outlook, cut: float) -> "Drift":
        if not outlook.habits.length:
            return cls()
        length = min(outlook.horizon, outlook.habits.length / (2 * N_WINDOWS))
        replay = replace(outlook.over(length), history=outlook.history.sample(SAMPLED_EVENTS))
        edges = cut - length * np.arange(N_WINDOWS, -1, -1)
        past = [_replay(replay, start, stop) for start, stop in pairwise(edges)]
        observed, mean, variance = (
            np.stack([getattr(volumes, name) for volumes in past])
            for name in ("observed", "mean", "variance")
        )
        levels = _running_levels(observed[:, -1], mean[:, -1], variance[:, -1])
        of_total = _spread(observed[:, -1:], mean[:, -1:], variance[:, -1:], levels[:-1])
        if not of_total:
            levels[:] = 1.0
        busy = np.argsort(-mean[:, :-1].sum(axis=0), kind="stable")[:_MOST_BLOCK_PAIRS]
        of_cells = _spread(observed[:, busy], mean[:, busy], variance[:, busy], levels[:-1])
        return cls(float(levels[-1]), max(of_cells, of_total), of_total)


def _replay(outlook: Outlook, start: float, stop: float) -> Volumes:
    silence = outlook.silence(start)
    sums = total(outlook.over_shards(sum_by_classes, silence, start, stop))
    return volumes_of(outlook, silence, outlook.history.log.engine.fetch(sums))


def _running_levels(observed: np.ndarray, mean: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """Events over those expected, in the windows before each one and before the next."""
    # A few conversations' worth of agreement keeps a quiet spell from zeroing the forecast.
    prior = 3 * variance.sum() / max(mean.sum(), 1e-300) + 1e-300
    levels, seen, due = np.ones(len(mean) + 1), 0.0, 0.0
    for window in range(len(mean)):
        seen, due = RECALL * seen + observed[window], RECALL * due + mean[window]
        levels[window + 1] = (seen + prior) / (due + prior)
    return levels


def _spread(
    observed: np.ndarray, mean: np.ndarray, variance: np.ndarray, levels: np.ndarray
) -> float:
    """The likeliest spread about the levelled means of (windows, counts), or 0 for no evidence."""
    plain = log_masses(observed.ravel(), mean.ravel(), variance.ravel()).sum()
    mean, variance = (mean * levels[:, None]).ravel(), (variance * levels[:, None]).ravel()
    fits = [log_masses(observed.ravel(), mean, variance + s * mean**2).sum() for s in _SPREADS]
    return float(_SPREADS[np.argmax(fits)]) if max(fits) > plain + EVIDENCE else 0.0
