"""The nodes of a model and a history together, and how far their blocks can be trusted.

Blocks are chosen to fit the very ties that their rates are then counted from. For nodes with a
partner or two that flatters the blocks, whose next ties often cross them. So in the baselines each
partner halves the doubt about a node's block, and a doubted node counts as one drawn from all.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from chipdask.dynamics.rates import Rates
from chipdask.model.known_blocks import comparable
from chipdask.model.result import Result

LEAST_BASELINE = 1e-10
"""Events per pair over the fitted window. A floor, so that nothing is infinitely surprising."""


@dataclass(frozen=True)
class Population:
    """The log's nodes in the order of their codes, then those that only the model knows."""

    ids: pd.Index
    labels: np.ndarray
    """Each node's class: its block, or one past the last block if the model has not seen it."""
    block_of: np.ndarray
    """The block that each class is reported in. New nodes join the largest."""

    @classmethod
    def of(cls, result: Result, ids: pd.Index) -> "Population":
        fitted, ids = comparable(result.nodes.index, ids)
        rows = fitted.get_indexer(ids)
        absent = np.ones(len(fitted), bool)
        absent[rows[rows >= 0]] = False
        labels = np.where(rows >= 0, result.labels[rows], result.n_blocks)
        return cls(
            ids.append(fitted[absent]) if absent.any() else ids,
            np.concatenate([labels, result.labels[absent]]).astype(np.int32),
            _block_of_class(result),
        )

    @property
    def n_new(self) -> int:
        return int(self.by_class()[-1])

    def blocks(self, codes: np.ndarray) -> np.ndarray:
        return self.block_of[self.labels[codes]]

    def by_class(self, values: np.ndarray | None = None) -> np.ndarray:
        """The sum of a value of each node, or the number of nodes, in each class."""
        return np.bincount(self.labels, values, len(self.block_of)).astype(np.float64)


def class_rates(result: Result, adapt: bool) -> Rates:
    """The rates between a population's classes. Unless they `adapt`, no block is doubted."""
    rates, blocks = result.rates, _block_of_class(result)
    cells = np.ix_(blocks, blocks)
    mu = _hedged_baselines(result) if adapt else rates.mu[cells]
    mu = np.maximum(mu, LEAST_BASELINE / result.log.duration)
    # One layout for every model, so that each kernel is compiled once.
    mu, decays, own, reply = (
        np.ascontiguousarray(array, np.float64)
        for array in (mu, rates.decays[cells], rates.own[cells], rates.reply[cells])
    )
    return Rates(mu, decays, own, reply, rates.undirected)


def _block_of_class(result: Result) -> np.ndarray:
    return np.append(np.arange(result.n_blocks), result.sizes.argmax())


def _hedged_baselines(result: Result) -> np.ndarray:
    mu, sizes, k = result.rates.mu, result.sizes, result.n_blocks
    shares, doubt = sizes / sizes.sum(), np.append(np.zeros(k), 1.0)
    if result.selection["rule"] != "known":
        doubts = 0.5 ** result.nodes["partners"].to_numpy(np.float64)
        doubt[:k] = np.bincount(result.labels, doubts, k) / np.maximum(sizes, 1)
    belief = np.eye(k + 1, k) * (1 - doubt[:, None]) + np.outer(doubt, shares)
    hedged = belief @ mu @ belief.T
    if result.rates.undirected:  # Symmetric already, but for rounding.
        hedged = (hedged + hedged.T) / 2
    # Doubt moves conversations between block pairs, and adds none.
    return hedged * (shares @ mu @ shares) / max(shares @ hedged[:k, :k] @ shares, 1e-300)
