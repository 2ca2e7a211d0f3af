"""How the adaptive terms' forecasts fared lately, by what a pair had done before.

Those terms pick receivers without knowing that in some logs a pair meets only once, or that a
rating is returned only once. So the last windows of the history are forecast again, and each kind
of pair is scaled by how it did against the others. A forecast of a node's events is also uncertain
as a whole, which makes its busiest pairs less sure to meet than their means suggest.
"""

from dataclasses import dataclass, field

import numpy as np

from chipdask.forecast.cascades import HAZARD, MEAN
from chipdask.forecast.expectation import Expectation, KnownPairs
from chipdask.forecast.first_meetings import blended, first_meetings
from chipdask.intensity import Window
from chipdask.intensity.traces import active_before
from chipdask.shard import Shard

N_KINDS = 4
"""A pair has had no event, some only the other way, some only this way, or some each way."""
N_WINDOWS, WINDOW_SHARE = 2, 0.05
"""Of the history. They do not depend on the horizon, so that a forecast cannot fall as it grows."""
PRIOR_EVENTS = 5.0
EVIDENCE = 6.0
"""The gain in log-likelihood that it takes to depart from the model."""
_SHAPES = np.geomspace(0.1, 100, 21)
_BLENDS = np.linspace(0, 0.9, 10)
_HAZARDS = np.exp(np.arange(-20, 10, 0.25))


@dataclass(frozen=True)
class PairKinds:
    factors: np.ndarray = field(default_factory=lambda: np.ones(N_KINDS))
    shape: float = np.inf
    """That of a gamma law for each pair's true hazard about the forecast one."""
    meetings: float = 0.0
    """The share of new conversations that go by `first_meetings`."""

    @classmethod
    def measure(cls, window: Window) -> "PairKinds":
        history = window.history
        length = WINDOW_SHARE * (window.start - history.start)
        if all(term.unit != "sender" for term in window.terms) or not length > 0:
            return cls()
        sums, total = np.zeros((4, N_KINDS, len(_HAZARDS))), 0.0
        gains = np.zeros(len(_BLENDS))
        for start in window.start - length * np.arange(1, N_WINDOWS + 1):
            earlier = Window(history, start, length, window.terms)
            expectation = Expectation.of(earlier)
            found = history.add_up(
                _outcomes, expectation, blended(expectation, first_meetings(earlier), 1)
            )
            sums, gains = sums + found[: sums.size].reshape(sums.shape), gains + found[sums.size :]
            total += expectation.block_pairs_without_past()[:, MEAN].sum()
        n_pairs, n_met, events, due = sums
        events, due = events.sum(axis=1), due.sum(axis=1)
        due[0] += total
        level = (events.sum() + PRIOR_EVENTS) / (due.sum() + PRIOR_EVENTS)
        burst = events.sum() / max(n_met.sum(), 1) + 1
        factors = (events + PRIOR_EVENTS) / (level * due + PRIOR_EVENTS)
        if (events @ np.log(factors) - level * due @ (factors - 1)) / burst < EVIDENCE:
            factors = np.ones(N_KINDS)

        def fit(shape: float) -> float:
            hazard = cls(shape=shape).mixed(level * np.outer(factors, _HAZARDS))
            return float(
                (n_met * np.log(-np.expm1(-hazard)) - (n_pairs - n_met) * hazard)[1:].sum()
            )

        shape = max(_SHAPES, key=fit)
        shape = shape if fit(shape) > fit(np.inf) + EVIDENCE else np.inf
        # Few first meetings say little, and half of each is never far wrong, so that is the start.
        gains += np.log(4 * _BLENDS * (1 - _BLENDS) + 0.1)
        return cls(factors, shape, float(_BLENDS[gains.argmax()]))

    def expectation(self, window: Window) -> Expectation:
        plain = Expectation.of(window)
        return blended(plain, first_meetings(window), self.meetings) if self.meetings else plain

    @property
    def alike(self) -> bool:
        return bool((self.factors == 1).all())

    def of(self, expectation: Expectation, known: KnownPairs) -> np.ndarray:
        """Each pair's kind, or 0 for all if that makes no difference."""
        return np.zeros(len(known.runs), np.int64) if self.alike else _kinds(expectation, known)

    def mixed(self, hazard: np.ndarray) -> np.ndarray:
        """Minus the log of the chance of no event. It keeps the order of the hazards."""
        return hazard if self.shape == np.inf else self.shape * np.log1p(hazard / self.shape)


def _kinds(expectation: Expectation, known: KnownPairs) -> np.ndarray:
    active = active_before(known.shard, expectation.start)
    return 2 * active[known.runs] + active[known.runs ^ 1]


def _outcomes(shard: Shard, expectation: Expectation, other: Expectation) -> np.ndarray:
    """By kind and hazard: pairs, those that met, their events, and the events due.

    What all pairs would be due with no past is added later, to the first kind. After these come
    the first meetings' gains in log-likelihood under each blend with the `other` expectation.
    """
    gains = np.zeros(len(_BLENDS))
    sums = np.zeros((4, N_KINDS * len(_HAZARDS)))
    for known in expectation.known_pairs(shard):
        kind = _kinds(expectation, known)
        hazard, mean = (
            expectation.without_past(known.sender, known.receiver, s) for s in (HAZARD, MEAN)
        )
        events = known.between(expectation.start, expectation.start + expectation.length)
        place = np.searchsorted(_HAZARDS[:-1] * np.exp(0.125), hazard + known.added[:, HAZARD])
        due = (mean + known.added[:, MEAN]) * (kind > 0)
        for row, values in enumerate((None, events > 0, events, due)):
            sums[row] += np.bincount(kind * len(_HAZARDS) + place, values, sums.shape[1])
        sums[3, 0] -= mean @ (kind > 0)
        first = (kind == 0) & (events > 0) & (hazard > 0)
        ratio = (
            other.without_past(known.sender[first], known.receiver[first], HAZARD) / hazard[first]
        )
        gains += np.log1p(np.outer(_BLENDS, ratio - 1)).sum(axis=1)
    return np.append(sums, gains)
