"""How the adaptive terms' forecasts fared lately, by what a pair had done before.

Those terms pick receivers without knowing that in some logs a pair meets only once, or that a
rating is returned only once. So the last windows of the history are forecast again, and each kind
of pair is scaled by how it did against the others. A forecast of a node's events is also uncertain
as a whole, which makes its busiest pairs less sure to meet than their means suggest.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from chipdask.forecast.cascades import HAZARD, MEAN
from chipdask.forecast.expectation import Expectation, KnownPairs
from chipdask.forecast.first_meetings import first_meetings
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
_GRID = np.exp(np.arange(-20, 10, 0.25))
"""To which hazards, and ratios of hazards, are rounded."""


@dataclass(frozen=True)
class PairKinds:
    factors: np.ndarray = field(default_factory=lambda: np.ones(N_KINDS))
    shape: float = np.inf
    """That of a gamma law for each pair's true hazard about the forecast one."""
    blend: tuple[float, float] = (1.0, 0.0)
    """For pairs that have never met: the weights of the model's forecast and of
    `first_meetings`."""

    @classmethod
    def measure(cls, window: Window) -> "PairKinds":
        history = window.history
        length = WINDOW_SHARE * (window.start - history.start)
        if all(term.unit != "sender" for term in window.terms) or not length > 0:
            return cls()
        sums = np.zeros((6, N_KINDS, len(_GRID)))
        for start in window.start - length * np.arange(1, N_WINDOWS + 1):
            earlier = Window(history, start, length, window.terms)
            both = cls(blend=(0.0, 1.0)).expectations(earlier)
            sums += history.add_up(_outcomes, *both)
            sums[3:5, 0, 0] += [x.block_pairs_without_past()[:, MEAN].sum() for x in both]
        n_pairs, n_met, events, due, other_due, ratios = sums
        events, due = events.sum(axis=1), np.maximum(due.sum(axis=1), 0)
        level = (events.sum() + PRIOR_EVENTS) / (due.sum() + PRIOR_EVENTS)
        burst = events.sum() / max(n_met.sum(), 1) + 1
        factors = (events + PRIOR_EVENTS) / (level * due + PRIOR_EVENTS)
        if (events @ np.log(factors) - level * due @ (factors - 1)) / burst < EVIDENCE:
            factors = np.ones(N_KINDS)

        def fit(shape: float) -> float:
            hazard = cls(shape=shape).mixed(level * np.outer(factors, _GRID))
            return float(
                (n_met * np.log(-np.expm1(-hazard)) - (n_pairs - n_met) * hazard)[1:].sum()
            )

        shape = max(_SHAPES, key=fit)
        shape = shape if fit(shape) > fit(np.inf) + EVIDENCE else np.inf
        if not min(due[0], other_due.sum()) > 1e-6 * due.sum():  # All pairs have met.
            return cls(factors, shape)
        scale = due[0] / other_due.sum()
        gains = np.log1p(np.outer(_BLENDS, scale * _GRID - 1)) @ ratios[0]
        # Few first meetings say little, and half of each is never far wrong, so that is the start.
        weight = _BLENDS[np.argmax(gains + np.log(4 * _BLENDS * (1 - _BLENDS) + 0.1))]
        return cls(factors, shape, (1 - weight, weight * scale))

    @property
    def alike(self) -> bool:
        """Whether the model's forecast stands for every kind."""
        return bool((self.factors == 1).all()) and not self.blend[1]

    def expectations(self, window: Window) -> tuple[Expectation, Expectation]:
        """The model's, and the one for pairs that have never met."""
        model = Expectation.of(window)
        if self.alike:
            return model, model
        own, other = self.factors[0] * np.array(self.blend)
        parts = [(product, own) for product in model.products if own]
        parts += [(first_meetings(window), other * model.starts().sum())] if other else []
        products = [replace(p, by_block_pair=p.by_block_pair * weight) for p, weight in parts]
        return model, replace(model, products=products)

    def with_a_past(self, model: Expectation, known: KnownPairs) -> tuple[np.ndarray, np.ndarray]:
        """The rows of the pairs that the model's own forecast is for, and their factors.

        A pair whose events are all still to come must fare no better than one with none.
        """
        if self.alike:
            rows = np.flatnonzero(known.added[:, MEAN] > 0)
            return rows, np.ones(len(rows))
        kind = _kinds(model, known)
        return np.flatnonzero(kind), self.factors[kind[kind > 0]]

    def mixed(self, hazard: np.ndarray) -> np.ndarray:
        """Minus the log of the chance of no event. It keeps the order of the hazards."""
        return hazard if self.shape == np.inf else self.shape * np.log1p(hazard / self.shape)


def _kinds(expectation: Expectation, known: KnownPairs) -> np.ndarray:
    active = active_before(known.shard, expectation.start)
    return 2 * active[known.runs] + active[known.runs ^ 1]


def _outcomes(shard: Shard, model: Expectation, other: Expectation) -> np.ndarray:
    """By kind and hazard: pairs, those that met, their events, and those due by each expectation.
    Then the first meetings, by the ratio of their two hazards.

    What all pairs would be due with no past is added later, to the first kind.
    """
    sums, edges = np.zeros((6, N_KINDS * len(_GRID))), np.sqrt(_GRID[1:] * _GRID[:-1])
    for known in model.known_pairs(shard):
        kind, ends = _kinds(model, known), (known.sender, known.receiver)
        hazard, mean = (model.without_past(*ends, statistic) for statistic in (HAZARD, MEAN))
        events = known.between(model.start, model.start + model.length)
        place = kind * len(_GRID) + np.searchsorted(edges, hazard + known.added[:, HAZARD])
        due = (mean + known.added[:, MEAN]) * (kind > 0)
        for row, values in enumerate((None, events > 0, events, due)):
            sums[row] += np.bincount(place, values, sums.shape[1])
        sums[3:5, 0] -= np.array([mean, other.without_past(*ends, MEAN)]) @ (kind > 0)
        first = (kind == 0) & (events > 0) & (hazard > 0)
        ratio = other.without_past(ends[0][first], ends[1][first], HAZARD) / hazard[first]
        sums[5] += np.bincount(np.searchsorted(edges, ratio), minlength=sums.shape[1])
    return sums.reshape(6, N_KINDS, -1)
