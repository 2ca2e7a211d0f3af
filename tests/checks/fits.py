"""Simulated logs with their true rates."""

import numpy as np
import pandas as pd

from chipdask import read_events
from chipdask.checks import run_checks
from chipdask.dynamics.counts import Counts
from chipdask.matrix import count_matrix
from chipdask.shard import shard_log
from tests.rates import Rates


def chip(mu, m, beta, k=1, undirected=False, merged=False):
    arrays = (np.broadcast_to(np.asarray(x, float), (k, k)).copy() for x in (mu, m, beta))
    return Rates.of_chip(*arrays, undirected, merged)


def poisson(mu, k=1):
    nothing = np.zeros((k, k, 0))
    return Rates(np.full((k, k), mu), nothing, nothing, nothing)


def reciprocal(mu, k=1):
    terms = ([0.02, 0.3, 5.0], [0.1, 0.2, 0.1], [0.05, 0.1, 0.2])
    return Rates(np.full((k, k), mu), *(np.tile(term, (k, k, 1)) for term in terms))


class Log:
    """Events over [0, duration] among nodes whose block is their number modulo k."""

    def __init__(self, events, k, duration, undirected=False):
        self.events = events
        self.log = shard_log(read_events(events, start=0, end=duration), undirected)
        self.matrix = count_matrix(self.log)
        self.labels = (self.log.ids.to_numpy() % k).astype(np.int32)

    @classmethod
    def drawn(cls, rates, n_nodes, duration, seed=0):
        blocks = pd.Series(np.arange(n_nodes) % rates.n_blocks)
        events = rates.draw(blocks, duration, seed)
        return cls(events, rates.n_blocks, duration, rates.undirected)

    def check(self, rates, seed=0):
        intensity = rates.intensity(self.labels)
        counts = Counts.of(self.log, self.labels, intensity.pairs)
        return run_checks(intensity, counts, self.matrix, seed)
