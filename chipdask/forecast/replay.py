"""How a history's last windows compared with what could be expected of them.

Real logs grow, fade and take holidays, and one message may go to many. Where the past misses are
more than chance explains, a forecast follows their recent level, and its intervals take in their
spread. On a log that follows the model, neither changes anything.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import ndtri, stdtrit

from chipdask.forecast.count_law import log_masses
from chipdask.intensity import Window
from chipdask.intensity.thinning import some_pairs

WARM_UP = 0.2
"""The share of a history that is not replayed, as little could be expected from so little."""
LEVEL_WINDOWS, RECALLS = 64, (0.5, 0.75, 0.9)
"""The level is followed through this many windows, each weighing against the next by whichever of
these would have done best. They do not depend on the horizon, so that a forecast cannot fall as
that grows."""
MOST_WINDOWS, FEWEST_WINDOWS, SPREAD_RECALL = 60, 5, 0.93
"""For the spread. A history too short for the fewest is cut into that many shorter ones, and the
spread is then taken to grow in step with the length, as that of a wandering level does."""
EVIDENCE = 2.0
"""The gain in log-likelihood that either takes. Chance gives that about once in fifty."""
SAMPLED_EVENTS, SAMPLED_PAIRS = 3_000_000, 100_000
"""They show a change of level of one or two per cent."""
MOST_BLOCK_PAIRS = 1000
_SPREADS = np.geomspace(1e-5, 30, 66)


@dataclass(frozen=True)
class Replay:
    """The history before a window."""

    window: Window
    fraction: float
    """The share of all pairs that the window's history has."""

    @classmethod
    def of(cls, window: Window) -> "Replay":
        """Independent pairs are replayed on a sample of them."""
        log = window.history.log
        fraction = max(SAMPLED_EVENTS / log.n_events, SAMPLED_PAIRS / log.n_pairs)
        if fraction > 0.5 or any(term.unit != "pair" for term in window.terms):
            return cls(window, 1.0)
        return cls(replace(window, history=some_pairs(window.history, fraction)), fraction)

    @property
    def past(self) -> float:
        """The length that is replayed."""
        history = self.window.history
        length = (1 - WARM_UP) * (self.window.start - history.start)
        return length if length > LEVEL_WINDOWS * history.log.resolution else 0.0

    @property
    def level(self) -> float:
        """What to multiply the window's forecast by."""
        return float(self._levels[1][-1]) if self.past else 1.0

    def spreads(self, mean: np.ndarray, variance: np.ndarray, chance: float) -> np.ndarray:
        """The variance beyond the model's, as a share of the squared mean.

        All arrays are by block pair and then in all. `chance` is that of the intervals.
        """
        spreads, history = np.zeros(len(mean)), self.window.history
        if not self.past or not mean[-1] > 0:
            return spreads
        length = min(self.window.length, self.past / FEWEST_WINDOWS)
        n = min(int(self.past / length + 1e-6), MOST_WINDOWS)
        edges, observed, due = self._windows(length, n)
        times, levels = self._levels
        due *= levels[np.searchsorted(times[1:], edges[:-1] + 1e-6 * length)]
        burstiness = variance / np.maximum(mean, 1e-300)
        weights = SPREAD_RECALL ** np.arange(n)[::-1]
        weights *= weights.sum() / (weights @ weights)  # They add up to as many as they are worth.
        of_total = _spread(observed, due, burstiness[-1], weights)[0]

        busy = np.argsort(-mean[:-1], kind="stable")[: np.count_nonzero(mean[:-1])][
            :MOST_BLOCK_PAIRS
        ]
        no_decays = np.empty((history.nodes.pairs.n_rows, 0))
        counts = history.block_pair_traces(busy.repeat(n + 1), np.tile(edges, len(busy)), no_decays)
        counts = np.diff(counts.reshape(len(busy), n + 1))
        shares = counts.sum(axis=1, keepdims=True) / due.sum()
        spreads[:-1] = max(
            _spread(counts, shares * due, burstiness[busy, None], weights)[0], of_total
        )
        spreads[-1] = of_total
        # A spread is itself an estimate, from few windows.
        doubt = stdtrit(weights.sum() - 1, (1 + chance) / 2) / ndtri((1 + chance) / 2)
        return spreads * doubt**2 * self.window.length / length

    @cached_property
    def _levels(self) -> tuple[np.ndarray, np.ndarray]:
        """Some times up to the window's start, and the events over those expected before each."""
        length, undirected = self.past / LEVEL_WINDOWS, self.window.history.log.undirected
        edges, observed, due = self._windows(length, LEVEL_WINDOWS)
        cascade = replace(self.window.growth, constant=1.0).totals(length, undirected)[-1:] / length
        if not _spread(observed, due, cascade**2)[0]:
            return edges, np.ones(len(edges))
        # A little of an average window's worth keeps a quiet spell from zeroing the forecast.
        levels, prior = [], 0.1 * due.mean()
        for recall in RECALLS:
            weights = np.tril(recall ** np.abs(np.subtract.outer(*[np.arange(len(due))] * 2)))
            seen, owed = weights @ observed, weights @ due
            levels.append(np.append(1, (seen + prior) / (owed + prior)))
        return edges, max(levels, key=lambda x: _spread(observed, due * x[:-1], cascade**2)[1])

    def _windows(self, length: float, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The edges of the last n windows, their events, and those due at the start of each."""
        history, growth = self.window.history, self.window.growth
        edges, undirected = (
            self.window.start - length * np.arange(n, -1, -1),
            history.log.undirected,
        )
        traces = history.everyone(edges, growth.decays)
        state = np.column_stack(
            [traces[:-1, :-1], np.full(n, history.nodes.n_known_senders * self.fraction)]
        )
        due = np.maximum(state @ growth.totals(length, undirected), 1e-300)
        return edges, np.diff(traces[:, -1]) / (1 + undirected), due


def _spread(
    observed: np.ndarray, mean: np.ndarray, burstiness: np.ndarray, weights: np.ndarray | float = 1
) -> tuple[float, float]:
    """The likeliest spread, or 0 for no evidence of any; and its log-likelihood."""
    weights = np.broadcast_to(weights, observed.shape).ravel()
    observed, variance, mean = observed.ravel(), (mean * burstiness).ravel(), mean.ravel()
    fits = [weights @ log_masses(observed, mean, variance + s * mean**2) for s in (0, *_SPREADS)]
    return float(_SPREADS[np.argmax(fits[1:])]) * (max(fits) > fits[0] + EVIDENCE), max(fits)
