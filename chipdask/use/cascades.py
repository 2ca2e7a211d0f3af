"""Exact simulation by cascades.

A Hawkes process is a Poisson stream of conversations, in which every event has a Poisson number of
children after exponential delays. Drawing one generation at a time costs time in proportion to the
events, however many pairs stay silent.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from chipdask.dynamics.rates import Rates, count_pairs
from chipdask.errors import InputError


@dataclass(frozen=True)
class World:
    """Everything that a simulation draws from."""

    rates: Rates
    labels: np.ndarray
    duration: float

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.labels, minlength=self.rates.n_blocks)

    @cached_property
    def members(self) -> np.ndarray:
        """Node codes, block after block."""
        return np.argsort(self.labels, kind="stable").astype(np.int32)

    @property
    def conversations(self) -> np.ndarray:
        """(k, k): how many conversations each block pair is expected to start."""
        return self.rates.mu * count_pairs(self.sizes, self.rates.undirected) * self.duration


def draw_events(
    world: World, share: float, rng: np.random.Generator, limit: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Senders, receivers and times of a `share` of all conversations, in no particular order."""
    k = world.rates.n_blocks
    cell = np.repeat(np.arange(k * k), rng.poisson(world.conversations.ravel() * share))
    generation = (*_draw_pairs(world, cell, rng), rng.uniform(0, world.duration, len(cell)))
    generations, drawn = [generation], len(cell)
    while len(generation[2]):
        generation = _draw_children(world, *generation, rng)
        generations.append(generation)
        drawn += len(generation[2])
        if drawn > limit:
            raise InputError(
                "The simulated bursts keep growing, because an event begets more than one other; "
                "lower m or shorten --duration."
            )
    sender, receiver, time = (np.concatenate(column) for column in zip(*generations, strict=True))
    return sender, receiver, time


def _draw_pairs(
    world: World, cell: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    a, b = np.divmod(cell, world.rates.n_blocks)
    first = np.cumsum(world.sizes) - world.sizes
    i = rng.integers(world.sizes[a])
    j = rng.integers(world.sizes[b] - (a == b))
    j += (a == b) & (j >= i)
    return world.members[first[a] + i], world.members[first[b] + j]


def _draw_children(
    world: World,
    sender: np.ndarray,
    receiver: np.ndarray,
    time: np.ndarray,
    rng: np.random.Generator,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    rates, k = world.rates, world.rates.n_blocks
    broods = [(sender[:0], receiver[:0], time[:0])]
    for weights, i, j in ((rates.own, sender, receiver), (rates.reply, receiver, sender)):
        if not weights.any():
            continue
        cell = world.labels[i].astype(np.int64) * k + world.labels[j]
        for q in range(weights.shape[2]):
            parent = np.repeat(np.arange(len(cell)), rng.poisson(weights[..., q].ravel()[cell]))
            delay = (
                rng.standard_exponential(len(parent)) / rates.decays[..., q].ravel()[cell[parent]]
            )
            born = time[parent] + delay
            parent, born = parent[born <= world.duration], born[born <= world.duration]
            pair = _draw_pairs(world, cell[parent], rng) if rates.merged else (i[parent], j[parent])
            broods.append((*pair, born))
    sender, receiver, time = (np.concatenate(column) for column in zip(*broods, strict=True))
    return sender, receiver, time
