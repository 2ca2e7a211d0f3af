"""The likelihood of the count matrix by which blocks are refined and compared.

It has two parts, as CHIP's counts do. Whether a pair has any event reflects mu: it is a
quasi-Poisson block model in which each node has a gamma-distributed activity. The gamma's shape is
fitted, so the model is degree-corrected exactly as far as the log needs. How many events an active
pair has reflects m as well: it follows the log's own distribution of counts, tilted by count^theta
with one theta per block pair, so that one long burst weighs only by its logarithm.

Where fleeting contacts blur who meets whom, the first part is fitted to log(1 + count) instead.
That already holds the counts, so the second part is then left out.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from chipdask.matrix import CountMatrix

SHAPES = np.geomspace(0.05, 1e7, 55)[:, None]
TILTS = np.linspace(-4, 4, 321)
LEAST_DISPERSION = 0.01


@dataclass(frozen=True)
class Scores:
    """The fitted model, as the arrays that `best_blocks` takes, and its log-likelihood."""

    slopes: np.ndarray
    base: np.ndarray
    costs: np.ndarray
    log_likelihood: float
    """Given the labels, and up to a constant."""


class CountModel:
    """Fits the model to a labelling, in one pass over the matrix. It holds no tile."""

    def __init__(self, matrix: CountMatrix, by_volume: bool) -> None:
        counts = np.array([matrix.forward, matrix.backward])
        weights = np.log1p(counts) if by_volume else np.sign(counts)
        logs = np.log(np.maximum(counts, 1)) * (not by_volume)
        self.features = np.column_stack([*weights, *logs])
        """(kinds, 4): the weight out and in, and the log of the count out and in."""
        n, first = matrix.n_nodes, matrix.entries @ weights[0]
        dispersion = matrix.entries @ weights[0] ** 2 / first - first / (n * (n - 1))
        # An undirected log shows every pair twice.
        self.per_pair = 0.5 if matrix.undirected else 1.0
        self.per_weight = self.per_pair / max(dispersion, LEAST_DISPERSION)
        """How many Poisson events a unit of weight tells as much as."""
        degrees = matrix.row_sums(weights.T) * (self.per_weight / self.per_pair)
        self.shape_terms = [_shape_term(degree) for degree in degrees]
        active = counts[0] > 0
        self.tilting = _Tilting(logs[0, active], matrix.entries[active])

    def fit(self, matrix: CountMatrix, labels: np.ndarray, k: int) -> Scores:
        weights, logs = matrix.block_sums(labels, k, self.features[:, ::2].copy())
        sizes = np.bincount(labels, minlength=k).astype(np.float64)
        pairs = np.outer(sizes, sizes) - np.diag(sizes)
        half, scale = self.per_pair, self.per_weight
        density, price = _shrunk_density(weights * (scale / half), pairs)
        tilt, normaliser, tilt_price = self.tilting.fit(weights, logs)
        by_weight, by_log = scale * np.log(density) - half * normaliser, half * tilt
        value = (weights * by_weight + logs * by_log - half * pairs * density).sum()
        value -= half * (price + tilt_price)

        base, costs = np.zeros((k, k)), np.empty((2, k, k))
        for side, rates in enumerate((density, density.T)):
            # expected[c, a]: the degree of a node that leaves block c for block a.
            expected = rates @ sizes - rates.T
            mean = np.diag(expected)
            degrees = weights.sum(axis=1 - side) * (scale / half)
            spent = (SHAPES * sizes + degrees) * np.log1p(mean / SHAPES)
            gains = self.shape_terms[side] - spent.sum(axis=1) + sizes @ mean
            shape = SHAPES[gains.argmax(), 0]
            value += half * gains.max()
            growth = np.log1p(expected / shape)
            costs[side] = scale * growth
            base -= half * shape * growth
        slopes = np.stack([by_weight.T, by_weight, by_log.T, by_log], axis=1)
        return Scores(slopes.astype(np.float32, order="C"), base, costs, float(value))


class _Tilting:
    """The distribution of active pairs' log counts, and the family of its exponential tilts."""

    def __init__(self, logs: np.ndarray, entries: np.ndarray) -> None:
        values, value = np.unique(logs, return_inverse=True)
        share = np.bincount(value, entries) / entries.sum()
        self.mean = float(share @ values)
        self.variance = float(share @ (values - self.mean) ** 2)
        self.tilts = TILTS / max(np.sqrt(self.variance), 0.1)
        exponents = np.log(share) + self.tilts[:, None] * values
        tilted = np.exp(exponents - exponents.max(axis=1, keepdims=True))
        self.means = tilted @ values / tilted.sum(axis=1)
        # The log-normaliser is the mean's integral. Taking it of the interpolated mean keeps the
        # two consistent, which matters once it is multiplied by millions of pairs.
        areas = np.diff(self.tilts) * (self.means[1:] + self.means[:-1]) / 2
        self.normalisers = np.append(0, np.cumsum(areas)) - areas[: len(areas) // 2].sum()

    def fit(self, active: np.ndarray, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Each block pair's tilt and its log-normaliser, and the price of having fitted them."""
        if self.variance < 1e-12:
            return np.zeros_like(active), np.zeros_like(active), 0.0
        mean, price = np.empty_like(active), 0.0
        for cells in _inside_and_across(len(active)):
            n, sums = active[cells], logs[cells]
            centre = (sums.sum() + self.mean) / (n.sum() + 1)
            scatter = ((sums - n * centre) ** 2 / np.maximum(n, 0.5)).sum() / self.variance
            strength = _prior_strength(scatter, n)
            mean[cells] = (sums + strength * centre) / (n + strength)
            distance = strength * (mean[cells] - centre) ** 2 / self.variance
            price += (distance + np.log1p(n / strength)).sum() / 2
        mean = np.clip(mean, self.means[0], self.means[-1])
        tilt = np.interp(mean, self.means, self.tilts)
        knot = ((tilt - self.tilts[0]) / (self.tilts[1] - self.tilts[0])).astype(np.intp)
        rest = (tilt - self.tilts[knot]) * (mean + self.means[knot]) / 2
        return tilt, self.normalisers[knot] + rest, float(price)


def _shape_term(degree: np.ndarray) -> np.ndarray:
    """Per shape, the part of the degrees' negative binomial likelihood that no label changes."""
    # Bins a tenth of a Poisson deviation wide, each at its nodes' mean.
    bins = (20 * np.sqrt(degree)).astype(np.intp)
    nodes = np.bincount(bins)
    values, nodes = np.bincount(bins, degree)[nodes > 0] / nodes[nodes > 0], nodes[nodes > 0]
    return (gammaln(SHAPES + values) - gammaln(SHAPES) - values * np.log(SHAPES)) @ nodes


def _inside_and_across(k: int) -> tuple[np.ndarray, np.ndarray]:
    inside = np.eye(k, dtype=bool)
    return inside, ~inside


def _prior_strength(scatter: float, weights: np.ndarray) -> float:
    """How many observations a common mean is worth, from the cells' chi-square about it."""
    excess = scatter - max(int(np.count_nonzero(weights)) - 1, 0)
    return min(max(float(weights.sum() / max(excess, 1e-9)), 0.5), 1e9)


def _shrunk_density(events: np.ndarray, pairs: np.ndarray) -> tuple[np.ndarray, float]:
    """Each block pair's events per pair, and the price of having fitted them.

    A rate is drawn toward what its blocks' degrees suggest, inside or across blocks, by as much as
    the rates' scatter allows. With many small blocks, raw rates would mostly fit noise.
    """
    overall = events.sum() / pairs.sum()
    out, back = ((events.sum(a) + 0.5) / (pairs.sum(a) + 0.5 / overall) for a in (1, 0))
    density, price = np.outer(out, back) / overall, 0.0
    for cells in _inside_and_across(len(pairs)):
        seen, guess, exposed = events[cells], density[cells], pairs[cells]
        guess = guess * (seen.sum() + 0.5) / (guess @ exposed + 0.5)
        expected = guess * exposed
        scatter = ((seen - expected) ** 2 / np.maximum(expected, 1e-9)).sum()
        strength = _prior_strength(scatter, expected)
        ratio = (seen + strength) / (expected + strength)
        density[cells] = guess * ratio
        # The Laplace form of the gamma posterior's divergence from its prior.
        price += (strength * (ratio - 1 - np.log(ratio)) + np.log1p(seen / strength) / 2).sum()
    return density, float(price)
