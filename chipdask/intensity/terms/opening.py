"""What the adaptive model's terms share: a rate at which each node starts events.

    opening_i = factor_i * (constant + sum over q of decay_q * (
        sent_q * trace_q(from i) + received_q * trace_q(to i) + everyone_q * trace_q(average node)))

Each term then says who receives them. Those chances add up to 1 for every sender, so no integral
needs a sum over receivers.
"""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from chipdask.intensity.block_pairs import BlockPairs
from chipdask.intensity.branching import Branching
from chipdask.intensity.history import History
from chipdask.intensity.nodes import Nodes
from chipdask.intensity.rows import Rows
from chipdask.intensity.term import Tables, Term, Unit, Window

SOURCES = ("sent", "received", "everyone")
PERSISTENCE = 0.5
"""In a forecast, a share taken at one decay gives way to the next slower one at this multiple of
that decay. It is below 1 because whoever is picked now is thereby likelier to be picked later."""


@dataclass(frozen=True, eq=False)
class Opening(Term):
    unit = "sender"
    steady = False
    choices: ClassVar[tuple[str, ...]] = ()
    """The kinds of share by which the receiver is picked."""

    decays: np.ndarray
    """(decays,), falling."""
    weights: np.ndarray
    """(3 * decays + 1,): those of each of the `SOURCES`, and the constant."""
    mixture: np.ndarray
    """Adds up to 1: the weight of each of the `choices` at each decay, and that of all alike."""
    factors: np.ndarray
    """(the model's nodes,)."""
    errors: np.ndarray
    """The standard errors of the weights and then of the mixture."""

    @property
    def bank(self) -> np.ndarray:
        """(3, decays)."""
        return self.weights[:-1].reshape(3, -1)

    def features(self, rows: Rows) -> np.ndarray:
        """(rows, weights): what the weights multiply."""
        return self._of_sender(rows)[0]

    def shares(self, rows: Rows) -> np.ndarray | None:
        """(rows, mixture): the chance of each row's receiver, by each way of picking one."""
        return None

    def reach(self, rows: Rows) -> np.ndarray | float:
        """The sum of the chances of all receivers."""
        return 1.0

    def rate(self, rows: Rows) -> np.ndarray:
        rate, shares = self.features(rows) @ self.weights, self.shares(rows)
        rate *= rows.nodes.spread(self.factors, 1)[rows.sender]
        return rate if shares is None else rate * (shares @ self.mixture)

    def over(self, rows: Rows, unit: Unit) -> np.ndarray:
        assert unit == "sender"
        factor = rows.nodes.spread(self.factors, 1)[rows.sender] * self.reach(rows)
        return np.array([features @ self.weights for features in self._of_sender(rows)]) * factor

    def _of_sender(self, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
        average = rows.of_everyone(self.decays) / rows.nodes.n_known_senders
        traces = np.concatenate([rows.of_sender(self.decays), average[:, None]], axis=1)
        rates = (traces[..., :-1] * self.decays).reshape(len(rows), -1)
        return np.column_stack([rates, np.ones(len(rows))]), spent(traces, rows.elapsed)

    def integral(self, history: History, until: float) -> float:
        nodes, codes = history.nodes, np.arange(len(history.nodes))
        everyone = Rows(history, codes, codes, np.full(len(nodes), np.inf))
        factor = nodes.spread(self.factors, 1) * self.reach(everyone)
        return float(factor @ Exposure.of(history, until, self.decays).by_node(self.weights))

    def branching(self, history: History, until: float) -> Branching:
        """Unless a term says otherwise, its events go to partners, who do as their partners do."""
        bank, constant = self.average(history, until)
        mirrored = bank if history.log.undirected else bank[[1, 0, 2]]
        return Branching(constant, self.decays, np.array([bank, mirrored]), True)

    def average(self, history: History, until: float) -> tuple[np.ndarray, float]:
        """The bank and the constant, times the mean factor of the nodes behind each trace."""
        nodes, traces = history.nodes, history.node_traces(until, self.decays)[..., :-1]
        factors = nodes.spread(self.factors, 1)
        usual = factors[nodes.can_send].mean()
        weighted = np.tensordot(factors.astype(traces.dtype), traces, 1)
        own = (weighted + usual) / (traces.sum(axis=0, dtype=float) + 1)
        return self.bank * np.vstack([own, np.full(len(self.decays), usual)]), self.weights[
            -1
        ] * usual

    def expected(self, window: Window, mixture: np.ndarray) -> np.ndarray:
        """(nodes, decays + 1): each node's events in a window, by the decay of the share that
        picks their receivers, given as `mixture`; and all its events."""
        history, nodes, q = window.history, window.history.nodes, len(self.decays)
        times, spent = window.growth.spent(window.length, history.log.undirected)
        rates = np.append((self.bank * self.decays).ravel(), self.weights[-1])
        stays = np.exp(-PERSISTENCE * np.outer(times, self.decays))
        stays[:, -1] = 1.0
        picking, passed = np.ones((len(times), q + 1)), 0.0
        for decay in range(q):
            picking[:, decay] = (passed + mixture[decay]) * stays[:, decay]
            passed = (passed + mixture[decay]) * (1 - stays[:, decay])
        events = (rates @ spent[:, : len(rates)]).T @ picking

        traces = history.node_traces(window.start, self.decays)[..., :-1]
        average = np.append(traces[:, 0].sum(axis=0, dtype=float) / nodes.n_known_senders, 1)
        # Some new contacts go by recent receipts and some to anyone, in about equal parts.
        received = traces[:, 0 if history.log.undirected else 1, -min(3, q)]
        known = nodes.known_receivers
        popularity = received + known * ((received.sum(dtype=float) + 1) / np.count_nonzero(known))
        popularity = (popularity / popularity.sum() * nodes.n_known_senders).astype(traces.dtype)
        events = events.astype(traces.dtype)
        found = traces.reshape(len(nodes), -1) @ events[: 2 * q]
        found += (average @ events[2 * q : 3 * q + 1]).astype(found.dtype)
        found += np.outer(popularity, (average @ events[3 * q + 1 :]).astype(found.dtype))
        found *= (nodes.spread(self.factors, 1) * nodes.can_send)[:, None]
        return found

    def quickened(self, factor: float) -> Self:
        return replace(self, decays=self.decays * factor)

    def tables(self, pairs: BlockPairs) -> dict[str, pd.DataFrame]:
        parts, decays = [], []
        for kinds, last in ((SOURCES, "constant"), (self.choices, "anyone")):
            parts += [*np.repeat(kinds, len(self.decays)), last]
            decays += [*np.tile(self.decays, len(kinds)), np.nan]
        weights = {"weight": np.append(self.weights, self.mixture), "weight_se": self.errors}
        return {
            self.name: pd.DataFrame({"part": parts, "decay": decays, **weights}),
            f"{self.name}_nodes": pd.DataFrame({"factor": self.factors}),
        }

    @classmethod
    def from_tables(cls, tables: Tables, pairs: BlockPairs) -> Self:
        return cls(*cls._fields(tables, pairs))

    @classmethod
    def _fields(cls, tables: Tables, pairs: BlockPairs) -> list[Any]:
        table = tables(cls.name)
        decays = table["decay"][table["part"] == SOURCES[0]].to_numpy(copy=True)
        weights = np.split(table["weight"].to_numpy(copy=True), [3 * len(decays) + 1])
        factors = tables(f"{cls.name}_nodes")["factor"].to_numpy(copy=True)
        return [decays, *weights, factors, table["weight_se"].to_numpy(copy=True)]


def spent(traces: np.ndarray, elapsed: np.ndarray) -> np.ndarray:
    """(rows, weights): the features' integrals, from (rows, 3, decays + 1) traces."""
    children = np.maximum(traces[..., -1:] - traces[..., :-1], 0)
    return np.column_stack([children.reshape(len(traces), -1), elapsed])


@dataclass(frozen=True)
class Exposure:
    """Each node's integrals of the features, from a history's start to some time."""

    own: np.ndarray
    """(nodes, 2 * decays): of what it sent and received."""
    common: np.ndarray
    """(decays + 1,): of the average node's events, and of 1."""
    can_send: np.ndarray

    @classmethod
    def of(cls, history: History, until: float, decays: np.ndarray) -> "Exposure":
        nodes, traces = history.nodes, history.node_traces(until, decays)
        own = np.maximum(traces[..., -1:] - traces[..., :-1], 0)
        average = own[:, 0].sum(axis=0, dtype=float) / nodes.n_known_senders
        own[~nodes.can_send] = 0
        common = np.append(average, until - history.start)
        return cls(own.reshape(len(own), -1), common, nodes.can_send)

    def by_node(self, weights: np.ndarray) -> np.ndarray:
        own, common = np.split(weights, [self.own.shape[1]])
        return self.own @ own.astype(self.own.dtype) + self.can_send * (self.common @ common)

    def by_weight(self, factors: np.ndarray) -> np.ndarray:
        own = factors.astype(self.own.dtype) @ self.own
        return np.append(own, self.common * (factors @ self.can_send))


def nested(
    part: np.ndarray, whole: np.ndarray, last: np.ndarray | float, least: float
) -> np.ndarray:
    """(rows, decays): `part / whole` at each decay, with `least` events' worth of the share at the
    next slower one, and of `last` at the slowest. So a share is defined however faint its
    traces."""
    shares = np.empty((len(part), part.shape[1] - 1), part.dtype)
    for q in reversed(range(shares.shape[1])):
        last = shares[:, q] = (part[:, q] + least * last) / (np.maximum(whole[..., q], 0) + least)
    return shares


def evenly(nodes: Nodes, sender: np.ndarray, receiver: np.ndarray) -> np.ndarray:
    """The receiver's chance among the nodes that the model knows, the sender aside."""
    known = nodes.known_receivers
    return known[receiver] / np.maximum(np.count_nonzero(known) - known[sender], 1)
