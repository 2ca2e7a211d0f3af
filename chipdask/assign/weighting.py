"""What each pair tells about blocks, in the units that the description length counts in.

A pair has a *weight*, which is quasi-Poisson, and two *marks*, which are taken as normal: which way
its events go, and how many there are. The weight covers both directions at once, so that a reply
is not counted as a second piece of evidence.
"""

from dataclasses import dataclass, replace

import numpy as np

from chipdask.matrix import CountMatrix

SATURATED = 0.5
"""With more than this share of pairs active, who meets whom no longer tells everything."""
LEAST_DISPERSION = 0.01
"""A log in which all pairs weigh the same would otherwise make rounding error count as evidence."""
WILD = 3.0
"""Marks are cut off at this many deviations, so that one long burst cannot pay for a block."""
UNEVEN = 1.25
"""Marks vary more in some block pairs than over all, so their variance is taken this many times."""
ALIKE = 1.5
"""Nodes are alike if degrees vary within blocks at most this many times as much as a Poisson's."""
GRAIN = 2.0**-12
"""Values are multiples of this, so that their sums are exact, whatever the order of adding."""


@dataclass(frozen=True)
class Weighting:
    values: np.ndarray
    """(kinds, 3): the weight, in Poisson events, and the marks for direction and for length. A sum
    of marks has the sum of the weights as its variance."""
    degree: np.ndarray
    """(nodes,): each node's sum of weights."""
    sides: np.ndarray
    """(nodes,), as `CountMatrix.sides`."""
    silence: float
    """How surprising a silent pair is, over what a Poisson of its weight would make it. If nearly
    all pairs meet that is far below 1, and a few silent ones would otherwise pay for a block."""
    corrected: bool = True
    """Whether each node has an activity of its own. If not, its degree is evidence of its block."""

    @classmethod
    def of(cls, matrix: CountMatrix, by_volume: bool = False) -> "Weighting":
        """Weights are 1 for each direction with an event, or by volume log(1 + count)."""
        counts, entries = np.array([matrix.forward, matrix.backward]), matrix.entries
        by_volume = by_volume or matrix.active_share > SATURATED
        out, back = np.log1p(counts) if by_volume else np.sign(counts)
        weight = out + back
        mass = entries @ weight
        dispersion = entries @ weight**2 / mass - mass / matrix.n_possible
        weight = weight / max(dispersion, LEAST_DISPERSION)
        # Volume already holds the lengths, and the two sides already give the direction.
        length = np.log(np.maximum(counts, 1)).sum(axis=0) * (not by_volume)
        direction = (out - back) * (not matrix.two_sided)
        marks = [_standardised(mark, weight, entries) for mark in (direction, length)]
        values = np.round(np.column_stack([weight, *marks]) / GRAIN) * GRAIN
        surprise = -np.log1p(-matrix.n_entries / (matrix.n_possible + 2))
        silence = min(float(surprise * matrix.n_possible / (entries @ weight)), 1.0)
        return cls(values, matrix.row_sums(values[:, :1])[0], matrix.sides, silence)

    @property
    def activity(self) -> np.ndarray:
        """(nodes,): the degrees that the model takes as given."""
        return self.degree if self.corrected else self._means(self.sides)

    def suited_to(self, labels: np.ndarray) -> "Weighting":
        """Corrected for degree, unless these blocks explain the degrees."""
        mean = self._means(labels)
        return replace(self, corrected=bool(((self.degree - mean) ** 2 / mean).mean() > ALIKE))

    def shape(self, labels: np.ndarray) -> float:
        """The shape of the gamma law of activity within blocks: large if their nodes are alike."""
        mean = self._means(labels)
        return float(1 / max(((self.degree - mean) ** 2 - mean).sum() / (mean @ mean), 1e-4))

    def _means(self, labels: np.ndarray) -> np.ndarray:
        return (np.bincount(labels, self.degree) / np.bincount(labels))[labels]


def _standardised(mark: np.ndarray, weight: np.ndarray, entries: np.ndarray) -> np.ndarray:
    mass = entries @ weight
    mark = mark - weight * (entries @ mark / mass)
    variance = entries @ mark**2 / mass
    if variance < 1e-12:
        return np.zeros_like(mark)
    mark = np.clip(mark / np.sqrt(variance), -WILD * np.sqrt(weight), WILD * np.sqrt(weight))
    return (mark - weight * (entries @ mark / mass)) / np.sqrt(UNEVEN)
