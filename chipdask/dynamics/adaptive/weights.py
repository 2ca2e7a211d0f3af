"""The weights of a design, by expectation-maximisation with momentum.

The number of passes is fixed, so that the answer moves smoothly with the events.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from chipdask.dynamics.adaptive import kernels
from chipdask.dynamics.adaptive.design import ALL, EARLY, Design, free_weights
from chipdask.intensity.terms.opening import Opening

MOMENTUM = 0.88
"""Neighbouring decays are nearly alike, so plain steps creep. This goes eight times as far."""
LEAST_EVENTS = 0.01
"""What each weight is credited with in the sample, so that no event is ever impossible."""
LEAST_SHARE = 0.3
"""Likewise for each share, of which a small log has too few events to tell."""
RECENCY = 1.0
"""An event's say in the shares is its place in time, from 0 to 1, to this power. Early in a log
nobody has a past, so every receiver looks picked at random."""
FACTORS_EVERY = 4
"""Passes between updates of the nodes' factors, which cost in proportion to the nodes."""
INFORMATION_EVENTS = 50_000


@dataclass(frozen=True, eq=False)
class Weights:
    design: Design
    values: np.ndarray
    """(columns,). A weight of 0 is switched off, and stays so."""
    factors: dict[int, np.ndarray] = field(default_factory=dict)
    """By term: each node's own multiple of it."""
    by_block: bool = False
    """Whether a node's factor is shrunk toward its block's, and that toward 1, or straight to 1."""

    @classmethod
    def even(cls, design: Design) -> "Weights":
        widths = np.diff(design.spans).ravel()
        values = np.repeat(1 / np.maximum(widths, 1), widths)
        each = design.sample.events.count.sum() / len(design.terms)
        return cls(design, np.where(design.is_share, values, values * each))

    def without(self, columns: np.ndarray) -> "Weights":
        return replace(self, values=self._normalised(np.where(columns, 0, self.values)))

    def is_on(self, term: int) -> bool:
        return bool(self.values[self.design.spans[term, 0]])

    def fitted(self, window: int, passes: int, prior: float | None = None) -> "Weights":
        """With a `prior`, in events, the nodes get factors of their own."""
        design, fit, step = self.design, self, np.zeros(len(self.values))
        on, costs, factors = self.values > 0, self._costs(window), self._row_factors()
        for number in range(passes):
            _, parts, owed = fit.attribute(window, factors)
            owed += np.where(design.is_share, LEAST_SHARE, LEAST_EVENTS) / design.sample.fraction
            wanted = fit._normalised(np.where(on, owed / costs, 0))
            step[on] *= MOMENTUM * (number < passes - 2)
            step[on] = np.clip(step[on] + np.log(wanted[on] / fit.values[on]), -2, 2)
            fit = replace(fit, values=fit._normalised(fit.values * np.exp(step)))
            if prior and number % FACTORS_EVERY == 0 and number < passes - 2:
                fit = replace(fit, values=wanted)._with_factors(window, parts, prior)
                costs, factors = fit._costs(window), fit._row_factors()
        return replace(fit, values=wanted)

    def attribute(
        self, window: int = ALL, factors: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Each event's scaled rate, each row's events by term, and the events of each weight."""
        design, count = self.design, self.design.sample.events.count
        count = count[: design.n_early] if window == EARLY else count
        parts, owed = np.empty((len(count) * design.ways, len(design.terms))), 0 * self.values
        factors = self._row_factors() if factors is None else factors
        say = np.linspace(0, 1, len(count) + 1)[1:] ** RECENCY
        given = (design.values, design.spans, self.values, factors, count, say)
        return kernels.attribute(*given, parts, owed), parts, owed

    def log_rates(self) -> np.ndarray:
        """(events,): on the log's own clock."""
        history, time = self.design.history, self.design.sample.events.time
        length = self.design.ends[ALL] - history.start
        return np.log(self.attribute()[0] / length * history.warp.rate(time))

    def integral(self, window: int) -> float:
        return float(self.values @ (self._costs(window) * ~self.design.is_share))

    def log_likelihood(self) -> float:
        return float(self.design.sample.events.count @ self.log_rates()) - self.integral(ALL)

    def gain_over(self, other: "Weights") -> tuple[float, float]:
        """In the log-likelihood of the events after the split, with its standard error."""
        late = slice(self.design.n_early, None)
        gains = (self.log_rates() - other.log_rates())[late] * self.design.sample.events.count[late]
        spent = [fit.integral(ALL) - fit.integral(EARLY) for fit in (self, other)]
        return float(gains.sum() - spent[0] + spent[1]), float(np.sqrt(gains @ gains))

    def covariance(self) -> np.ndarray:
        """Of the weights' logarithms. One that accounts for less than an event is taken as
        known."""
        design, sample = self.design, self.design.sample
        rates, parts, owed = self.attribute()
        stride = -(-len(rates) // INFORMATION_EVENTS)
        rows = np.arange(len(parts)).reshape(-1, design.ways)[::stride].ravel()
        slopes = design.values[rows] * self.values
        for term, (first, middle, last) in enumerate(design.spans):
            for some in (slopes[:, first:middle], slopes[:, middle:last]):
                some *= parts[rows, term, None] / np.maximum(some.sum(1, keepdims=True), 1e-300)
        slopes = slopes.reshape(-1, design.ways, len(owed)).sum(axis=1)
        slopes *= np.sqrt(stride * sample.fraction / sample.events.count[::stride, None])
        free = owed * sample.fraction >= 1
        inverse = np.zeros((len(owed), len(owed)))
        information = slopes[:, free].T @ slopes[:, free]
        inverse[np.ix_(free, free)] = np.linalg.pinv(information, 1e-10, hermitian=True)
        # Scaling a mixture up is the same as scaling its term's weights, so it is taken as such.
        same_term = design.term_of[:, None] == design.term_of
        moved = same_term * np.outer(
            np.where(design.is_share, -1, 1), design.is_share * self.values
        )
        moved += np.eye(len(owed))
        return moved @ inverse @ moved.T

    def _normalised(self, values: np.ndarray) -> np.ndarray:
        design = self.design
        sums = np.bincount(design.term_of, values * design.is_share)[design.term_of]
        return np.where(design.is_share, values / np.maximum(sums, 1e-300), values)

    def _costs(self, window: int) -> np.ndarray:
        design = self.design
        costs = design.costs[window].copy()
        for term, factors in self.factors.items():
            own = design.exposures[window].by_weight(factors)[free_weights(design.terms[term])[0]]
            costs[slice(*design.spans[term, :2])] = np.maximum(own, 1e-300)
        return costs / design.costs[ALL]

    def _row_factors(self) -> np.ndarray:
        factors = np.ones((len(self.design.sender), len(self.design.terms)), np.float32)
        for term, by_node in self.factors.items():
            factors[:, term] = by_node[self.design.sender]
        return factors

    def _with_factors(self, window: int, parts: np.ndarray, prior: float) -> "Weights":
        """Each node's events over those due from it, shrunk by the prior."""
        design, nodes, factors = self.design, self.design.history.nodes, {}
        prior /= design.sample.fraction
        for term in range(len(design.terms)):
            if isinstance(design.terms[term], Opening) and self.is_on(term):
                seen = np.bincount(design.sender[: len(parts)], parts[:, term], len(nodes))
                due = design.exposures[window].by_node(design.unscaled(self.values, term)[0])
                due *= seen.sum() / max(due.sum(), 1e-300)  # So that 1 suits a node never seen.
                usual = (nodes.by_block(seen) + prior) / (nodes.by_block(due) + prior)
                factors[term] = (seen + prior * (usual[nodes.labels] if self.by_block else 1)) / (
                    due + prior
                )
        return replace(self, factors=factors)
