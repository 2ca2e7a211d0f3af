"""How the traces of a node are expected to move, with cascades through other nodes.

Means obey linear equations. Those of the whole log are exact for a model whose nodes are alike. A
single node's need one assumption, that its partners write to it as it would write to them, which
leaves every total right.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import scipy  # It loads `linalg` on first use, which spares a fit that import.

from chipdask.engine.threads import one_thread

STEPS_ALIKE = 6
"""Integrals are exact within each step of time, so steps need only follow the slow change in whom a
node picks. After this many they double, which only squares a matrix. They do not depend on the
horizon, which keeps a forecast from falling as it grows."""
FIRST_STEP = 0.01
"""In units of the shortest memory."""
MOST_GROWTH = 6.0
"""A cascade that would grow without end is held once it has grown by this many e-folds."""
DECAY_RATIO = 2.0
"""Block pairs' own decays are rounded to a grid with this ratio, if no term has a bank."""


@dataclass(frozen=True)
class Branching:
    """A term's events for one node: a constant rate, and the children of earlier events."""

    constant: float = 0.0
    decays: np.ndarray = field(default_factory=lambda: np.empty(0))
    weights: np.ndarray = field(default_factory=lambda: np.empty((2, 3, 0)))
    """(2, 3, decays): what the node sends and what its partners send to it, for each event that it
    sent, that it received, and that the average node sent."""
    is_bank: bool = False


@dataclass(frozen=True, eq=False)
class NodeGrowth:
    """A node's state has four parts of `decays`, and two single numbers:

    its traces of what it sent and received; the average node's, and 1; and those last two again,
    times the node's popularity against the average.
    """

    decays: np.ndarray
    weights: np.ndarray
    constant: float
    _spent: dict[Any, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, parts: list[Branching]) -> "NodeGrowth":
        logs = np.log(np.concatenate([part.decays for part in parts]))
        decays = next((part.decays for part in parts if part.is_bank), np.empty(0))
        if len(logs) and not len(decays):
            n_steps = np.ceil(np.ptp(logs) / np.log(DECAY_RATIO) - 1e-6)
            decays = np.exp(np.linspace(logs.max(), logs.min(), int(n_steps) + 1))
        weights = np.zeros((2, 3, len(decays)))
        for part in parts:
            if len(part.decays):
                nearest = np.abs(np.log(part.decays[:, None] / decays)).argmin(axis=1)
                np.add.at(weights.T, nearest, part.weights.T)
        return cls(decays, weights, sum(part.constant for part in parts))

    def totals(self, length: float, undirected: bool) -> np.ndarray:
        """(decays + 1,): the average node's events, for each unit of its trace, and besides."""
        q = len(self.decays)
        if not q:
            return np.array([self.constant * length])
        average = slice(2 * q, 3 * q + 1)
        spent = self.spent(length, undirected, average)[1]
        return self._sending @ spent.sum(axis=0)

    def spent(
        self, length: float, undirected: bool, part: slice = slice(None)
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each step's usual time, and (steps, state, state): the state's integral over the step,
        for each unit of the state at time 0."""
        key = length, undirected, part.start
        if key not in self._spent:
            self._spent[key] = _integrate(
                self._change(undirected)[part, part], self.decays.max(), length
            )
        return self._spent[key]

    @cached_property
    def _sending(self) -> np.ndarray:
        """The average node's rate, from its traces and 1."""
        return np.append(self.weights[0].sum(axis=0) * self.decays, self.constant)

    def _change(self, undirected: bool) -> np.ndarray:
        q, rates = len(self.decays), self.weights * self.decays
        sent, received, average = slice(0, q), slice(q, 2 * q), slice(2 * q, 3 * q)
        change = -np.diag(np.concatenate([*[self.decays] * 3, [0], self.decays, [0]]))
        sends, receives = np.zeros((2, len(change)))
        sends[: 3 * q], sends[3 * q] = rates[0].ravel(), self.constant
        receives[: 2 * q] = rates[1, :2].ravel()
        receives[3 * q + 1 :] = np.maximum(self._sending - np.append(rates[1].sum(axis=0), 0), 0)
        change[sent] += sends
        change[sent if undirected else received] += receives
        for first in (average.start, 3 * q + 1):
            change[first : first + q, first : first + q + 1] += self._sending * (1 + undirected)
        return change


def _integrate(change: np.ndarray, fastest: float, length: float) -> tuple[np.ndarray, np.ndarray]:
    size, step = len(change), FIRST_STEP / fastest
    with one_thread():
        growth = np.linalg.eigvals(change * step).real.max()
        held = MOST_GROWTH * step / growth if growth > 1e-14 else np.inf
        # The exponential of this holds the state's change over a step, and beside it its integral.
        both = np.block([[change, np.eye(size) / step], [np.zeros((size, 2 * size))]])
        flow = scipy.linalg.expm(both * step)
        unit, state, now, times, spent = step, np.eye(size), 0.0, [], []
        while now < length:
            times.append(now + step / 2)
            if now >= held:
                spent.append(min(step, length - now) * state)
            else:
                flow = flow if now + step <= length else scipy.linalg.expm(both * (length - now))
                spent.append(unit * flow[:size, size:] @ state)
                state = flow[:size, :size] @ state
            now += step
            if len(times) % STEPS_ALIKE == 0:
                step, flow = 2 * step, flow @ flow if now < held else flow
    return np.array(times), np.maximum(spent, 0)
