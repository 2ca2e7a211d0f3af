"""A sender returns to a known partner, picked by its share of the sender's recent events."""

from dataclasses import dataclass

import numpy as np

from chipdask.intensity.rows import Rows
from chipdask.intensity.term import Product, Starts, Window
from chipdask.intensity.terms.opening import Opening, evenly, nested
from chipdask.intensity.traces import compact

LEAST_TRACE = 0.3
"""A sender's latest partner keeps most of its share at a decay for about that decay's memory. The
public logs score alike from 0.001 to 1."""


@dataclass(frozen=True, eq=False)
class Returns(Opening):
    name = "returns"
    choices = ("written to", "heard from")

    def shares(self, rows: Rows) -> np.ndarray:
        pair, sender = rows.of_pair(self.decays), rows.of_sender(self.decays)
        anyone = evenly(rows.nodes, rows.sender, rows.receiver)
        sides = [nested(pair[:, side], sender[:, side], anyone, LEAST_TRACE) for side in range(2)]
        return np.column_stack([*sides, np.zeros(len(rows))])

    def starts(self, window: Window) -> Starts:
        """The nested shares are linear in the pair's traces, and what they leave goes to anyone."""
        nodes = window.history.nodes
        traces = window.history.node_traces(window.start, self.decays)
        per_trace = np.zeros((len(nodes), 2, len(self.decays)), traces.dtype)
        left = np.zeros((len(nodes), 2), traces.dtype)
        for side, mixture in enumerate(self.mixture[:-1].reshape(2, -1)):
            if not mixture.any():
                continue
            events = self.expected(window, mixture)
            for q in range(len(self.decays)):
                per_trace[:, side, q] = (left[:, side] + events[:, q]) / (
                    traces[:, side, q] + LEAST_TRACE
                )
                left[:, side] = LEAST_TRACE * per_trace[:, side, q]
        known = nodes.known_receivers
        each = left.sum(axis=1) / np.maximum(np.count_nonzero(known) - known, 1)
        anyone = Product(np.ones(nodes.pairs.n_rows), each[:, None], known[:, None] * 1.0)
        return Starts([anyone], [(self.decays, compact(per_trace))])
