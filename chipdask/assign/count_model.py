"""The likelihood of the count matrix by which blocks are refined and compared.

It has two parts, as CHIP's counts do. Whether a pair has any event reflects mu: it is a Poisson
block model in which each node has a gamma-distributed activity. The gamma's shape is fitted, so the
model is degree-corrected exactly as far as the log needs. How many events an active pair has
reflects m as well: it follows the log's own distribution of counts, tilted by count^theta with one
theta per block pair, so that one long burst weighs only by its logarithm.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicHermiteSpline
from scipy.special import gammaln, logsumexp

from chipdask.dynamics.rates import count_pairs
from chipdask.matrix import CountMatrix

SHAPES = np.geomspace(0.05, 1e5, 43)
TILTS = np.linspace(-4, 4, 161)


@dataclass(frozen=True)
class Scores:
    """The fitted model, as the arrays that `best_blocks` takes, and its log-likelihood."""

    slopes: np.ndarray
    base: np.ndarray
    costs: np.ndarray
    log_likelihood: float


class CountModel:
    """Fits the model to a labelling, in one pass over the matrix."""

    def __init__(self, matrix: CountMatrix) -> None:
        self.matrix = matrix
        out, back = matrix.forward, matrix.backward
        logs = np.log(np.maximum([out, back], 1))
        self.features = np.column_stack([out > 0, back > 0, *logs])
        self.degrees = (matrix.activity.out_degree, matrix.activity.in_degree)
        self.shape_terms = [_shape_term(degree) for degree in self.degrees]

        sizes, size = np.unique(logs[0, out > 0], return_inverse=True)
        share = np.bincount(size, matrix.entries[out > 0])
        share = share / share.sum()
        self.mean_log = float(share @ sizes)
        self.log_variance = float(share @ (sizes - self.mean_log) ** 2)
        self.tilts = TILTS / max(np.sqrt(self.log_variance), 0.1)
        exponents = np.log(share) + self.tilts[:, None] * sizes
        normalisers = logsumexp(exponents, axis=1)
        self.tilted_means = np.exp(exponents - normalisers[:, None]) @ sizes
        self._normaliser = CubicHermiteSpline(self.tilts, normalisers, self.tilted_means)

    def fit(self, labels: np.ndarray, k: int) -> Scores:
        active, logs = self.matrix.block_sums(labels, k, self.features[:, ::2].copy())
        sizes = np.bincount(labels, minlength=k).astype(np.float64)
        pairs = count_pairs(sizes, undirected=False)
        # An undirected log shows every pair twice.
        weight = 0.5 if self.matrix.undirected else 1.0
        density = _shrunk_density(active * weight, pairs * weight, sizes)
        tilt, normaliser = self._tilt(active * weight, logs * weight)
        per_pair = np.log(density) - normaliser
        value = (active * per_pair + logs * tilt - pairs * density).sum()

        base = np.tile(np.log(sizes / sizes.sum()) / weight, (k, 1))
        value += sizes @ base[0]
        costs = np.empty((2, k, k))
        for side, rates in enumerate((density, density.T)):
            # expected[c, a]: the partners of a node that leaves block c for block a.
            expected = rates @ sizes - rates.T
            mean = np.diag(expected)
            partners = np.bincount(labels, self.degrees[side], k)
            spent = (SHAPES[:, None] * sizes + partners) * np.log1p(mean / SHAPES[:, None])
            gains = self.shape_terms[side] - spent.sum(axis=1) + sizes @ mean
            shape = SHAPES[gains.argmax()]
            value += gains.max()
            costs[side] = np.log1p(expected / shape)
            base -= shape * costs[side]
        slopes = np.stack([per_pair.T, per_pair, tilt.T, tilt], axis=1).astype(
            np.float32, order="C"
        )
        return Scores(slopes, base, costs, float(value * weight))

    def _tilt(self, active: np.ndarray, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        if self.log_variance < 1e-12:
            return np.zeros_like(active), np.zeros_like(active)
        mean = np.empty_like(active)
        for cells in _inside_and_across(len(active)):
            n, sums = active[cells], logs[cells]
            centre = (sums.sum() + self.mean_log) / (n.sum() + 1)
            scatter = ((sums - n * centre) ** 2 / np.maximum(n, 0.5)).sum() / self.log_variance
            strength = _prior_strength(scatter, n)
            mean[cells] = (sums + strength * centre) / (n + strength)
        tilt = np.interp(mean, self.tilted_means, self.tilts)
        return tilt, self._normaliser(tilt)


def _shape_term(degree: np.ndarray) -> np.ndarray:
    """Per shape, the part of the degrees' negative binomial likelihood that no label changes."""
    nodes = np.bincount(degree)
    values, shape = np.flatnonzero(nodes), SHAPES[:, None]
    return (gammaln(shape + values) - gammaln(shape) - values * np.log(shape)) @ nodes[values]


def _inside_and_across(k: int) -> tuple[np.ndarray, np.ndarray]:
    inside = np.eye(k, dtype=bool)
    return inside, ~inside


def _prior_strength(scatter: float, weights: np.ndarray) -> float:
    """How many observations a common mean is worth, from the cells' chi-square about it."""
    excess = scatter - max((weights > 0).sum() - 1, 0)
    return float(np.clip(weights.sum() / max(excess, 1e-9), 0.5, 1e9))


def _shrunk_density(active: np.ndarray, pairs: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Each block pair's share of active pairs, drawn toward the share inside or across blocks by as
    much as their scatter allows. With many small blocks, raw shares would mostly fit noise."""
    overall = active.sum() / pairs.sum()
    density = np.empty_like(active)
    for cells in _inside_and_across(len(sizes)):
        centre = (active[cells].sum() + 0.5) / (pairs[cells].sum() + 0.5 / overall)
        expected = centre * pairs[cells]
        scatter = ((active[cells] - expected) ** 2 / np.maximum(expected, 1e-9)).sum()
        strength = _prior_strength(scatter / max(1 - centre, 1e-3), expected)
        density[cells] = centre * (active[cells] + strength) / (expected + strength)
    return density
