"""The description length of a log given its blocks: the one criterion of the search.

It is the cost of naming each node's block, less what the blocks save on saying who meets whom and
how. The model is a block model, degree-corrected if need be, in which all block pairs share one
*background* rate, except those that save more than their own parameters cost. So only the block
pairs that stand out are ever listed, and nothing is k by k.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import gammaln

from chipdask.assign.sparse import pair_kernels

FEW_BLOCKS = 64
"""Up to this many, every block pair is listed and every merge is weighed."""
PER_LOG = 0.5
"""A parameter that is fitted to a weight w costs this many times log(w) nats, as in the BIC."""


@dataclass(frozen=True)
class Margins:
    """Each array is (k,)."""

    sizes: np.ndarray
    degree: np.ndarray
    """The sum of its nodes' `Weighting.activity`."""
    squares: np.ndarray
    """The sum of their squares, for leaving out each node's pair with itself."""
    sides: np.ndarray

    @classmethod
    def of(cls, labels: np.ndarray, degree: np.ndarray, sides: np.ndarray) -> "Margins":
        return cls(np.ones(len(labels)), degree, degree**2, sides).merged(labels)

    def merged(self, target: np.ndarray) -> "Margins":
        parts = (self.sizes, self.degree, self.squares, self.sides)
        sizes, degree, squares, receivers = (np.bincount(target, part) for part in parts)
        return Margins(sizes, degree, squares, (receivers > 0).astype(np.int8))

    @property
    def k(self) -> int:
        return len(self.sizes)

    @cached_property
    def two_sided(self) -> bool:
        return bool(self.sides.any())

    @cached_property
    def unit(self) -> float:
        """The weight that two nodes of degree 1 would have with no blocks."""
        total = self.degree.sum()
        products = total**2 / 2 if self.two_sided else total**2 - self.squares.sum()
        return float(total / max(products, 1e-12))

    def exposure(self, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """The weight that these block pairs would have with no blocks."""
        products = self.degree[a] * self.degree[b]
        if self.two_sided:
            return self.unit * products * (self.sides[a] != self.sides[b])
        return self.unit * np.where(a == b, (products - self.squares[a]) / 2, products)

    @property
    def naming(self) -> float:
        """The nats that it takes to give the blocks' sizes and every node's block."""
        sides = np.bincount(self.sides, self.sizes)
        orders = gammaln(sides + 1).sum() - gammaln(self.sizes + 1).sum()
        return float(orders + (self.k - len(sides)) * np.log(self.sizes.sum()))


@dataclass(frozen=True)
class Description:
    """The block pairs a <= b that may stand out, against the background of all the others."""

    margins: Margins
    a: np.ndarray
    b: np.ndarray
    excess: np.ndarray
    """(block pairs, 3): the sums of `Weighting.values` from a to b, less the background's."""
    rate: float
    """The background's weight over its exposure."""
    length: float
    """The background's mean mark for length."""
    silence: float
    """As `Weighting.silence`."""
    priced: bool = True
    """Whether parameters cost anything."""

    @classmethod
    def of(
        cls, margins: Margins, keys: np.ndarray, sums: np.ndarray, silence: float
    ) -> "Description":
        """From the sums of the block pairs with the keys a * k + b, all inside ones among them."""
        k = margins.k
        if k <= FEW_BLOCKS:
            full = np.zeros((k * k, 3))
            full[keys] = sums
            keys = np.flatnonzero(np.tri(k).T)
            sums = full[keys]
        a, b = np.divmod(keys, k)
        exposure, apart = margins.exposure(a, b), a == b
        for _ in range(3):  # What stands out is no part of the background, which then falls.
            rate, length = background(margins, sums[apart].sum(axis=0), exposure[apart].sum())
            excess = excess_over(sums, rate * exposure, length)
            found = cls(margins, a, b, excess, rate, length, silence)
            apart = (a == b) | ((found.savings[:, 0] > 0) & (excess[:, 0] > 0))
        return found

    @cached_property
    def expected(self) -> np.ndarray:
        """Each listed block pair's weight at the background's rate."""
        return self.rate * self.margins.exposure(self.a, self.b)

    @property
    def over_chance(self) -> np.ndarray:
        """Each listed block pair's weight, less what it would have with no blocks."""
        return self.excess[:, 0] + self.expected * (1 - 1 / self.rate)

    @property
    def prices(self) -> tuple[float, pair_kernels.Rules]:
        """What it costs to point out a pair of two blocks, and the other rules of saving."""
        return self.priced * float(np.log(self.margins.k)), (self.priced * PER_LOG, self.silence)

    @cached_property
    def savings(self) -> np.ndarray:
        """(block pairs, 3): the nats that each one's own rate and marks save, or 0."""
        price, rules = self.prices
        return pair_kernels.savings(self.excess, self.expected, price * (self.a != self.b), rules)

    @property
    def explained(self) -> float:
        """The nats that knowing the blocks saves."""
        weight = self.margins.degree.sum() / 2
        shared = np.log(self.rate) + 1 - self.rate - self.length**2 / 2
        return float(weight * shared + self.savings.sum())

    @property
    def saved(self) -> float:
        """How much shorter the description is than with no blocks, in nats."""
        return self.explained - self.margins.naming

    def merged(self, target: np.ndarray) -> "Description":
        """With each block renumbered as `target` says, against the same background."""
        margins = self.margins.merged(target)
        a, b = target[self.a].astype(np.int64), target[self.b].astype(np.int64)
        excess = self.excess.copy()
        excess[:, 1] *= np.sign(b - a)
        keys, excess = add_by_key([(np.minimum(a, b) * margins.k + np.maximum(a, b), excess)])
        a, b = np.divmod(keys, margins.k)
        return replace(self, margins=margins, a=a, b=b, excess=excess)

    def both_ways(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Each block pair from both ends, sorted: the block, the other, its place in the list, and
        the sign of its direction."""
        across = np.flatnonzero(self.a != self.b)
        place = np.concatenate([np.arange(len(self.a)), across])
        block, other = np.append(self.a, self.b[across]), np.append(self.b, self.a[across])
        order = np.argsort(block * self.margins.k + other)
        return block[order], other[order], place[order], np.sign(other - block)[order]


def background(margins: Margins, apart: np.ndarray, exposure: float) -> tuple[float, float]:
    """The rate and mean length of what is left without some sums and their exposure."""
    whole = margins.degree.sum() / 2
    weight = max(whole - apart[0], 0) + 0.5
    # All marks sum to zero, but only up to rounding, which must not count if next to none are left.
    length = -apart[2] / (weight + 1e-3 * whole)
    return float(weight / (max(whole - exposure, 0) + 0.5)), float(length)


def excess_over(sums: np.ndarray, expected: np.ndarray, length: float) -> np.ndarray:
    return np.column_stack([sums[:, 0] - expected, sums[:, 1], sums[:, 2] - length * sums[:, 0]])


def add_by_key(parts: list[tuple[np.ndarray, np.ndarray]]) -> tuple[np.ndarray, np.ndarray]:
    """The distinct keys in rising order, and the sum of each one's rows."""
    keys, rows = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))
    distinct, place = np.unique(keys, return_inverse=True)
    return distinct, np.column_stack([np.bincount(place, row, len(distinct)) for row in rows.T])
