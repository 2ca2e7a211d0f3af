"""Models with given parameters, written as k by k arrays, which the slow oracles read directly."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from chipdask.intensity import BlockPairs, Intensity, Nodes
from chipdask.intensity.terms.baseline import Baseline
from chipdask.intensity.terms.excitation import Excitation
from chipdask.intensity.terms.merged import MergedBaseline, MergedExcitation
from chipdask.simulation import Simulation, World


@dataclass(frozen=True)
class Rates:
    """`mu` is (k, k) and per pair; the others are (k, k, decays)."""

    mu: np.ndarray
    decays: np.ndarray
    own: np.ndarray
    reply: np.ndarray
    undirected: bool = False
    merged: bool = False

    @classmethod
    def of_chip(cls, mu, m, beta, undirected, merged=False):
        own = m[..., None]
        return cls(mu, beta[..., None], own, np.zeros_like(own), undirected, merged)

    @classmethod
    def of(cls, result):
        """Those of a fitted model with no adaptive terms."""
        intensity, k = result.intensity, result.n_blocks
        arrays = [np.empty((k, k, 0))] * 3
        for term in intensity.terms[1:]:
            arrays = map(intensity.pairs.square, (term.decays, *term.weights.swapaxes(0, 1)))
        return cls(result.matrix("mu"), *arrays, result.undirected, result.settings.kind.merged)

    @property
    def n_blocks(self):
        return len(self.mu)

    def intensity(self, labels):
        labels, k = np.asarray(labels), self.n_blocks
        pairs, mu = BlockPairs(k, self.undirected), self.mu.flatten()
        decays, *weights = (
            np.array(x, float).reshape(k * k, x.shape[2])
            for x in (self.decays, self.own, self.reply)
        )
        bursts = (MergedExcitation if self.merged else Excitation)(decays, np.stack(weights, 1))
        baseline = Baseline(mu)
        if self.merged:
            nodes = Nodes.of(pd.RangeIndex(len(labels)), np.arange(len(labels)), labels, pairs)
            baseline = MergedBaseline(mu * np.maximum(nodes.n_pairs, 1))
        return Intensity(labels, pairs, (baseline, bursts) if decays.size else (baseline,))

    def draw(self, blocks, duration, seed=0):
        intensity = self.intensity(blocks)
        world = World(intensity.terms, intensity.nodes(blocks.index), duration)
        return Simulation(blocks, world, seed).to_pandas()
