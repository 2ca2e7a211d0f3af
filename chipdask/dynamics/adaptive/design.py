"""A sample's features under some terms, as one matrix with a column for each free weight."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import ceil

import numpy as np

from chipdask.dynamics.adaptive.samples import Sample
from chipdask.intensity import History, Nodes, Rows, Term
from chipdask.intensity.intensity import ROWS_AT_ONCE
from chipdask.intensity.terms.follow_ups import Repeats, Replies
from chipdask.intensity.terms.new_contacts import NewContacts
from chipdask.intensity.terms.opening import Exposure, Opening
from chipdask.intensity.terms.returns import Returns

EARLY, ALL = range(2)
"""The two windows of a design: up to its split, and up to its end."""


def blank_terms(
    nodes: Nodes, decays: np.ndarray, density: np.ndarray, trusted: np.ndarray
) -> list[Opening]:
    """The adaptive terms, with 1 for each weight that this kind of log can have and 0 elsewhere."""
    replies = not nodes.pairs.undirected and nodes.receiving is None

    def fields(sources: list[bool], choices: list[bool], rest: bool) -> list[np.ndarray]:
        weights, mixture = (np.append(np.repeat(x, len(decays)), rest) for x in (sources, choices))
        unknown = np.zeros(len(weights) + len(mixture))
        return [decays, weights * 1.0, mixture * 1.0, np.ones(len(nodes)), unknown]

    new = fields([True, replies, True], [True, replies, bool(trusted.any())], True)
    terms = [
        Repeats(*fields([True, False, False], [], False)),
        Replies(*fields([False, replies, False], [], False)),
        Returns(*fields([True, replies, False], [True, replies], False)),
        NewContacts(*[*new, density, trusted]),
    ]
    return [term for term in terms if term.weights.any()]


@dataclass(frozen=True, eq=False)
class Design:
    """A term that was fitted before has one column, its rate. An undirected event has two rows.

    Features are scaled so that a weight is the number of events that it accounts for in all.
    """

    history: History
    sample: Sample
    terms: list[Term]
    ends: np.ndarray
    """Where each window ends, on the warped clock."""
    n_early: int
    """The events before the split."""
    values: np.ndarray
    """float32, (rows, columns)."""
    spans: np.ndarray
    """(terms, 3): where each one's features begin, where its shares do, and where they end."""
    costs: np.ndarray
    """(windows, columns): each feature's integral before it was scaled. 1 for shares."""
    sender: np.ndarray
    """(rows,)."""

    @classmethod
    def of(
        cls, history: History, sample: Sample, terms: list[Term], split: float, until: float
    ) -> "Design":
        events, ends = sample.events, history.warp(np.array([split, until]))
        sender, receiver, time = events.sender, events.receiver, history.warp(events.time)
        if history.log.undirected:
            both = np.column_stack([sender, receiver])
            sender, receiver, time = both.ravel(), both[:, ::-1].ravel(), time.repeat(2)
        widths = np.array([[len(free) for free in free_weights(term)] for term in terms])
        edges = np.append(0, np.cumsum(widths))
        spans = np.column_stack([edges[:-1:2], edges[1::2], edges[2::2]])
        costs = np.ones((2, edges[-1]))
        for term, (first, last, _), cost in zip(
            terms, spans, _costs(history, terms, ends), strict=True
        ):
            costs[:, first:last] = np.maximum(cost[:, free_weights(term)[0]], 1e-300)

        values, length = np.empty((len(time), edges[-1]), np.float32), ends[ALL] - history.start
        for some in np.array_split(np.arange(len(time)), ceil(len(time) / ROWS_AT_ONCE["sender"])):
            rows = Rows(history, sender[some], receiver[some], time[some])
            for term, (first, middle, last) in zip(terms, spans, strict=True):
                features, shares = _columns(term, rows)
                features *= length / costs[ALL, first:middle]
                for columns, found in (
                    (slice(first, middle), features),
                    (slice(middle, last), shares),
                ):
                    # Denormal numbers are slow, and count for nothing.
                    values[some[0] : some[-1] + 1, columns] = np.where(found > 1e-30, found, 0)
        n_early = int(np.searchsorted(events.time, split))
        return cls(history, sample, terms, ends, n_early, values, spans, costs, sender)

    @property
    def ways(self) -> int:
        return 1 + self.history.log.undirected

    @cached_property
    def is_share(self) -> np.ndarray:
        """bool, (columns,)."""
        return np.repeat(np.tile([False, True], len(self.terms)), np.diff(self.spans).ravel())

    @cached_property
    def term_of(self) -> np.ndarray:
        """(columns,)."""
        return np.arange(len(self.terms)).repeat(self.spans[:, 2] - self.spans[:, 0])

    @cached_property
    def exposures(self) -> list[Exposure]:
        """For each window. Only the nodes' own factors need them."""
        decays = next(term.decays for term in self.terms if isinstance(term, Opening))
        return [Exposure.of(self.history, end, decays) for end in self.ends]

    def unscaled(self, weights: np.ndarray, number: int) -> tuple[np.ndarray, np.ndarray]:
        """One term's weights and mixture, in its own units and with its zeros."""
        term, (first, middle, last) = self.terms[number], self.spans[number]
        own = weights[first:middle] / self.costs[ALL, first:middle]
        if not isinstance(term, Opening):
            return own, np.empty(0)
        full, mixture = np.zeros_like(term.weights), np.zeros_like(term.mixture)
        full[term.weights > 0], mixture[term.mixture > 0] = own, weights[middle:last]
        return full, mixture

    def term_with(self, number: int, weights: np.ndarray, factors: np.ndarray | None) -> Term:
        term, (own, mixture) = self.terms[number], self.unscaled(weights, number)
        if not isinstance(term, Opening):
            return term.rescaled(own[0], self.history.nodes)
        factors = term.factors if factors is None else factors
        return replace(term, weights=own, mixture=mixture, factors=factors)


def free_weights(term: Term) -> tuple[np.ndarray, np.ndarray]:
    if isinstance(term, Opening):
        return np.flatnonzero(term.weights), np.flatnonzero(term.mixture)
    return np.zeros(1, np.int64), np.zeros(0, np.int64)


def _columns(term: Term, rows: Rows) -> tuple[np.ndarray, np.ndarray]:
    none = np.empty((len(rows), 0))
    if not isinstance(term, Opening):
        return term.rate(rows)[:, None], none
    (weights, mixture), shares = free_weights(term), term.shares(rows)
    return term.features(rows)[:, weights], none if shares is None else shares[:, mixture]


def _costs(history: History, terms: list[Term], ends: np.ndarray) -> list[np.ndarray]:
    """For each term, (windows, weights): its features' integrals over all nodes."""
    costs, shared = [], None
    for term in terms:
        if not isinstance(term, Opening):
            costs.append(np.array([[term.integral(history, end)] for end in ends]))
            continue
        if shared is None:
            traces = history.everyone(ends, term.decays)
            always = (ends - history.start) * history.nodes.n_known_senders
            shared = np.column_stack([*[traces[:, -1:] - traces[:, :-1]] * 3, always])
        costs.append(shared)
    return costs
