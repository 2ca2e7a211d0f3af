"""What every term of an intensity can do.

A term's rate is always from a sender to a receiver, on the warped clock. The rate of an undirected
pair is the sum of its two directions', so there a term that treats both ends alike gives half each.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, Literal, Self

import numpy as np
import pandas as pd

from chipdask.intensity.block_pairs import BlockPairs
from chipdask.intensity.branching import Branching, NodeGrowth
from chipdask.intensity.history import Events, History
from chipdask.intensity.nodes import Nodes
from chipdask.intensity.rows import Rows

Unit = Literal["pair", "block_pair", "sender"]
"""A set of pairs whose rates are added up."""
Tables = Callable[[str], pd.DataFrame]
"""From a table's name to the table."""


@dataclass(frozen=True)
class Product:
    """An amount for every pair: `by_block_pair[row] * (sending[i] @ receiving[j])`."""

    by_block_pair: np.ndarray
    """(rows,)."""
    sending: np.ndarray
    receiving: np.ndarray
    """Each (nodes, rank)."""


@dataclass(frozen=True)
class Starts:
    """The conversations that a term is expected to start within a window."""

    products: list[Product] = field(default_factory=list)
    returns: list[tuple[np.ndarray, np.ndarray]] = field(default_factory=list)
    """Decays, and (nodes, 2, decays): a sender's starts for each unit of a pair's two traces."""


@dataclass(frozen=True)
class FollowUps:
    """How a term makes a pair's events set off further events of that pair."""

    decays: np.ndarray
    """(rows, decays), or (1, decays) if all block pairs share them and the weights."""
    weights: np.ndarray
    """(rows or 1, 2, decays): the children of an event the same way, and of one the other way."""
    factors: np.ndarray | None = None
    """(nodes,): each sender's multiple of them."""


@dataclass(frozen=True, eq=False)
class Window:
    """A stretch of the warped clock that is to be forecast from the events before it."""

    history: History
    start: float
    length: float
    terms: tuple["Term", ...]

    @cached_property
    def growth(self) -> NodeGrowth:
        """How nodes' traces are expected to move, under all the terms together."""
        return NodeGrowth.of([term.branching(self.history, self.start) for term in self.terms])


@dataclass(frozen=True, eq=False)
class Term(ABC):
    """One cause of events. The defaults are those of a term that no event excites."""

    name: ClassVar[str]
    """Also that of its table in a result folder."""
    unit: ClassVar[Unit] = "pair"
    """The least set of pairs whose rate it can integrate. With "pair", pairs are independent."""
    steady: ClassVar[bool] = True
    """Whether its rate is the same whatever has happened."""

    @abstractmethod
    def rate(self, rows: Rows) -> np.ndarray:
        """(rows,): its rate from each sender to that receiver."""

    @abstractmethod
    def over(self, rows: Rows, unit: Unit) -> np.ndarray:
        """(2, rows): its rate over each row's unit, and the integral of that since the start."""

    @abstractmethod
    def integral(self, history: History, until: float) -> float:
        """Of its rate over all pairs, from the history's start."""

    @abstractmethod
    def tables(self, pairs: BlockPairs) -> dict[str, pd.DataFrame]:
        """Its parameters, by file name. Blocks go in columns named as `BlockPairs.table` does."""

    @classmethod
    @abstractmethod
    def from_tables(cls, tables: Tables, pairs: BlockPairs) -> Self: ...

    def starts(self, window: Window) -> Starts:
        return Starts()

    def follow_ups(self, nodes: Nodes) -> FollowUps | None:
        return None

    def branching(self, history: History, until: float) -> Branching:
        """What it adds to the events of an average node, going by the history until some time."""
        until = max(until, history.start + history.log.resolution)
        rate = self.integral(history, until) / (until - history.start)
        return Branching(constant=rate / history.nodes.n_known_senders)

    def first_events(
        self, nodes: Nodes, length: float, share: float, rng: np.random.Generator
    ) -> Events:
        """Draw a `share` of the events from 0 to `length` that no event sets off."""
        return Events.joined([])

    def children(
        self, nodes: Nodes, parents: Events, length: float, rng: np.random.Generator
    ) -> Events:
        """Draw the events up to `length` that these set off directly."""
        return Events.joined([])

    def jump(self, rows: Rows) -> np.ndarray | float:
        """What an event adds at once to its own pair's rate. Only the paper's rule for ties
        asks."""
        return 0.0

    def quickened(self, factor: float) -> Self:
        """The same term with all its decays times a factor."""
        return self

    def rescaled(self, factor: float, nodes: Nodes) -> Self:
        """The same term times a factor, as fitted to the present `nodes`."""
        raise NotImplementedError(f"The term {self.name} cannot be adapted to a history.")
