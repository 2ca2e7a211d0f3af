"""A whole new term in one file: senders with an even code have a steady rate to everyone."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from chipdask.dynamics.estimates import Estimates
from chipdask.intensity import Events, Product, Starts, Term
from chipdask.intensity.terms.baseline import Baseline


@dataclass(frozen=True, eq=False)
class EvenSenders(Term):
    name = "even_senders"

    extra: float

    def by_node(self, nodes):
        return self.extra * (nodes.fitted % 2 == 0)

    def rate(self, rows):
        return self.by_node(rows.nodes)[rows.sender]

    def over(self, rows, unit):
        rate = self.rate(rows) * (len(rows.nodes) - 1 if unit == "sender" else 1)
        return np.array([rate, rate * rows.elapsed])

    def integral(self, history, until):
        return (
            self.by_node(history.nodes).sum() * (len(history.nodes) - 1) * (until - history.start)
        )

    def starts(self, window):
        nodes = window.history.nodes
        sending = self.by_node(nodes)[:, None] * window.length
        return Starts([Product(np.ones(nodes.pairs.n_rows), sending, np.ones_like(sending))])

    def first_events(self, nodes, length, share, rng):
        n = len(nodes)
        sender = np.arange(n).repeat(rng.poisson(self.by_node(nodes) * (n - 1) * length * share))
        receiver = (sender + rng.integers(1, n, len(sender))) % n
        return Events.each(sender, receiver, rng.uniform(0, length, len(sender)))

    def tables(self, pairs):
        return {self.name: pd.DataFrame({"extra": [self.extra]})}

    @classmethod
    def from_tables(cls, tables, pairs):
        return cls(tables(cls.name)["extra"][0])


def fit_toy(counts, paper):
    """Half of the mean rate is everyone's, and half is the even senders'."""
    mu = np.full(len(counts.pairs), counts.events.sum() / counts.exposure.sum() / 2)
    intensity = counts.intensity(Baseline(mu), EvenSenders(2 * mu[0]))
    columns = {"mu": mu, "m": 0 * mu, "degenerate": mu < 0}
    return Estimates(columns, intensity, intensity.log_likelihood(intensity.given(counts.log)))
