"""From a law's surprise, minus the log of its p-value, to how rare that was in the log's past."""

from dataclasses import dataclass

import numpy as np

CHANCES = np.array([0.3, 0.1, 0.03, 0.01, 0.003, 0.001])
"""The replayed surprises are read at these tails. Rarer ones are left out, so that past incidents
do not make the next one ordinary."""
FEWEST_BEYOND = 8
"""A tail is read only if so many surprises lie in it."""
MOST_GAIN = 2.0
"""A calm past can make a count at most this many times as surprising as its law does."""
BEND = 0.7
"""Past the last reading the tail is generalised Pareto, with this over that reading's surprise as
its shape: the less was seen, the less the law is trusted beyond it."""


@dataclass(frozen=True)
class Calibration:
    """A rising map."""

    raw: np.ndarray
    true: np.ndarray
    """The points that it joins."""
    bend: float

    @classmethod
    def of(cls, replayed: np.ndarray) -> "Calibration":
        chances = CHANCES[CHANCES * len(replayed) >= FEWEST_BEYOND]
        ordered = np.sort(replayed)
        raw = np.unique(np.append(0, ordered[(len(ordered) * (1 - chances)).astype(int)]))
        beyond = len(ordered) - np.searchsorted(ordered, raw * (1 - 1e-6))
        true = np.minimum(MOST_GAIN * raw, np.log((len(ordered) + 1) / (beyond + 1)))
        return cls(raw, true, BEND / -np.log(chances.min(initial=CHANCES[1])))

    def __call__(self, raw: np.ndarray) -> np.ndarray:
        slope, back = 1.0, max(len(self.raw) - 3, 0)
        if len(self.raw) > 1:
            slope = min((self.true[-1] - self.true[back]) / (self.raw[-1] - self.raw[back]), 1)
        beyond = np.log1p(self.bend * slope * np.maximum(raw - self.raw[-1], 0)) / self.bend
        return np.interp(raw, self.raw, self.true) + beyond
