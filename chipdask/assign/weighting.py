"""What each pair tells about blocks, in the units that the description length counts in.

A pair has a *weight*, which is quasi-Poisson, and two *marks*, which are taken as normal: which way
its events go, and how many there are. The weight covers both directions at once, so that a reply
is not counted as a second piece of evidence.
"""

from dataclasses import dataclass

import numpy as np

from chipdask.matrix import CountMatrix

SATURATED = 0.5
"""With more than this share of pairs active, who meets whom no longer tells everything."""
LEAST_DISPERSION = 0.01
"""A log in which all pairs weigh the same would otherwise make rounding error count as evidence."""
WILD = 3.0
"""Marks are cut off at this many deviations, so that one long burst cannot pay for a block."""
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
        return cls(values, matrix.row_sums(values[:, :1])[0], matrix.sides)


def _standardised(mark: np.ndarray, weight: np.ndarray, entries: np.ndarray) -> np.ndarray:
    mass = entries @ weight
    for limit in (WILD, np.inf):
        mark = mark - weight * (entries @ mark / mass)
        variance = entries @ mark**2 / mass
        if variance < 1e-12:
            return np.zeros_like(mark)
        mark = np.clip(mark / np.sqrt(variance), -limit * np.sqrt(weight), limit * np.sqrt(weight))
    return mark
