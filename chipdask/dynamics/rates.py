"""One form for every model's intensity, which simulation, scoring and forecasts all work from."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Rates:
    """The intensity of the pair from node i in block a to node j in block b:

        mu[a, b] + sum over q of decays[a, b, q] * (
            own[a, b, q]   * sum over earlier i->j of exp(-decays[a, b, q] * age)
          + reply[a, b, q] * sum over earlier j->i of exp(-decays[a, b, q] * age))

    CHIP has one decay and no replies; the Poisson model has no decays. Rates are per unit of the
    log's time. An undirected model's arrays are symmetric and its replies are zero.
    """

    mu: np.ndarray
    """(k, k)."""
    decays: np.ndarray
    own: np.ndarray
    reply: np.ndarray
    """Each (k, k, decays)."""
    undirected: bool = False
    merged: bool = False
    """The block Hawkes model: an event excites its whole block pair, not its own pair alone."""

    @classmethod
    def of_chip(
        cls, mu: np.ndarray, m: np.ndarray, beta: np.ndarray, undirected: bool, merged: bool = False
    ) -> "Rates":
        own = m[..., None]
        return cls(mu, beta[..., None], own, np.zeros_like(own), undirected, merged)

    @classmethod
    def of_poisson(cls, mu: np.ndarray, undirected: bool) -> "Rates":
        none = np.empty((*mu.shape, 0))
        return cls(mu, none, none, none, undirected)

    @property
    def n_blocks(self) -> int:
        return len(self.mu)


def count_pairs(sizes: np.ndarray, undirected: bool) -> np.ndarray:
    """(k, k): the node pairs of each block pair, silent ones included.

    Undirected pairs are counted once, in the upper triangle. Floats, as the count can pass 2^63.
    """
    sizes = sizes.astype(np.float64)
    pairs = np.outer(sizes, sizes) - np.diag(sizes)
    return np.triu(pairs) - np.diag(np.diag(pairs)) / 2 if undirected else pairs
