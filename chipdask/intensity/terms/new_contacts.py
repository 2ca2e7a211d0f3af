"""A sender picks a receiver without regard to their own past: anyone at all, or by its share of all
recent receipts or sendings, or by its share within a block that the sender's block deals with."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from chipdask.intensity.block_pairs import BlockPairs
from chipdask.intensity.branching import Branching
from chipdask.intensity.history import History
from chipdask.intensity.nodes import Nodes
from chipdask.intensity.rows import Rows
from chipdask.intensity.term import Product, Starts, Tables, Window
from chipdask.intensity.terms.opening import Opening, evenly, nested
from chipdask.intensity.traces import compact

LEAST_TRACE = 1.0
"""One event's worth. The public logs score alike from 0.1 to 1."""


@dataclass(frozen=True)
class Affinity:
    """Which blocks a sender's block deals with, among the nodes whose blocks can be trusted."""

    density: np.ndarray
    """(block pairs,): a block's chance is this times its trusted receivers."""
    block_of: np.ndarray
    """(nodes,): each trusted node's block, and -1 for the others."""
    receivers: np.ndarray
    """(k,): each block's trusted receivers."""
    totals: np.ndarray
    """(k,): each sender block's sum of chances."""

    def steers(self, sender: np.ndarray) -> np.ndarray:
        return (self.block_of[sender] >= 0) & (self.totals[self.block_of[sender]] > 0)


@dataclass(frozen=True, eq=False)
class NewContacts(Opening):
    name = "new_contacts"
    choices = ("receipts", "sendings", "block's receipts")

    density: np.ndarray
    """(block pairs,): the share of trusted nodes' pairs that have met."""
    trusted: np.ndarray
    """bool, (the model's nodes,). No block has just one trusted node."""

    def affinity(self, nodes: Nodes) -> Affinity:
        trusted = nodes.spread(self.trusted, False)
        receivers = nodes.by_block(1.0 * (trusted & nodes.can_receive))
        totals = nodes.pairs.times(self.density, receivers)
        return Affinity(self.density, np.where(trusted, nodes.labels, -1), receivers, totals)

    def shares(self, rows: Rows) -> np.ndarray:
        nodes, everyone = rows.nodes, rows.of_everyone(self.decays)
        sender, receiver = rows.of_sender(self.decays), rows.of_receiver(self.decays)
        anyone, side = evenly(nodes, rows.sender, rows.receiver), receiving_side(nodes)
        receipts, sendings = (
            nested(receiver[:, s], everyone - sender[:, s], anyone, LEAST_TRACE) for s in (side, 0)
        )
        within = receipts
        if self.trusted.any():
            affinity = self.affinity(nodes)
            a, b = affinity.block_of[rows.sender], affinity.block_of[rows.receiver]
            block = rows.history.group_traces(
                affinity.block_of, b.clip(0), rows.time, self.decays, side
            )
            block -= (a == b)[:, None] * sender[:, side]
            last = 1 / np.maximum(affinity.receivers[b] - (a == b), 1)
            chance = self.density[rows.block_pair] * affinity.receivers[b] * (b >= 0)
            chance /= np.maximum(affinity.totals[a], 1e-300)
            within = nested(receiver[:, side], block, last, LEAST_TRACE) * chance[:, None]
            within = np.where(affinity.steers(rows.sender)[:, None], within, receipts)
        return np.column_stack([receipts, sendings, within, np.full(len(rows), 1 / _others(nodes))])

    def reach(self, rows: Rows) -> np.ndarray:
        """A node that the model has not seen has the chance of any other, on top of theirs."""
        nodes = rows.nodes
        known = np.count_nonzero(nodes.known_receivers) - nodes.known_receivers[rows.sender]
        more = known + nodes.new_receivers(rows.sender, rows.time) - _others(nodes)
        return 1 + self.mixture[-1] * more / _others(nodes)

    def branching(self, history: History, until: float) -> Branching:
        bank, constant = self.average(history, until)
        return Branching(constant, self.decays, np.array([bank, 0 * bank]), True)

    def starts(self, window: Window) -> Starts:
        nodes, side = window.history.nodes, receiving_side(window.history.nodes)
        traces = window.history.node_traces(window.start, self.decays)
        everyone = traces[:, 0].sum(axis=0, dtype=float)
        last = nodes.known_receivers / np.count_nonzero(nodes.known_receivers)
        receipts, sendings = (nested(traces[:, s], everyone, last, LEAST_TRACE) for s in (side, 0))
        by_receipts, by_sendings, by_block = self.mixture[:-1].reshape(3, -1)
        ones = np.ones(nodes.pairs.n_rows)

        # Both kinds of share at one decay are taken together, which halves the arrays.
        both = by_receipts + by_sendings
        blend = (by_sendings + 1e-6 * by_sendings.sum()) / (both + 1e-6 * both.sum() + 1e-300)
        popular = receipts + (sendings - receipts) * blend.astype(receipts.dtype)
        events = self.expected(window, both)
        anyone = events[:, -1:] * self.mixture[-1] / _others(nodes)
        products = [Product(ones, anyone, nodes.can_receive[:, None] * 1.0)]
        if by_block.any():
            affinity, steered = self.affinity(nodes), self.expected(window, by_block)
            steers, block = affinity.steers(np.arange(len(nodes))), affinity.block_of
            events[~steers] += steered[~steers]
            mine = traces[:, side] * ((block >= 0) & nodes.can_receive)[:, None]
            size = affinity.receivers[block] * ((block >= 0) & nodes.can_receive)
            last = (size > 0) / np.maximum(size, 1)
            within = nested(mine, nodes.by_block(mine)[block], last, LEAST_TRACE) * size[:, None]
            itself = self.density[nodes.pairs.inside][block][:, None] * within
            others = np.maximum(affinity.totals[block][:, None] - itself, 1e-300)
            sending = np.where(steers[:, None], steered[:, :-1] / others, 0)
            products.append(Product(self.density, compact(sending), compact(within)))
        sending = events[:, :-1] / np.maximum(1 - popular, 1e-6)
        return Starts([*products, Product(ones, compact(sending), compact(popular))])

    def tables(self, pairs: BlockPairs) -> dict[str, pd.DataFrame]:
        tables = super().tables(pairs)
        tables[f"{self.name}_nodes"]["trusted"] = self.trusted
        return tables | {"affinity": pairs.table(density=self.density)}

    @classmethod
    def _fields(cls, tables: Tables, pairs: BlockPairs) -> list[Any]:
        trusted = tables(f"{cls.name}_nodes")["trusted"].to_numpy(copy=True)
        density = pairs.read(tables("affinity"), "density")[:, 0]
        return [*super()._fields(tables, pairs), density, trusted]


def receiving_side(nodes: Nodes) -> int:
    """The side of a node's traces that holds its receipts."""
    return 0 if nodes.pairs.undirected else 1


def _others(nodes: Nodes) -> int:
    """How many receivers each of the model's senders could pick from."""
    return max(1, int(np.count_nonzero(nodes.known_receivers)) - (nodes.receiving is None))
