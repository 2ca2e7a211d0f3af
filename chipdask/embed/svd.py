"""A distributed truncated SVD: subspace iteration with a Chebyshev filter.

Each cycle applies a polynomial of the matrix that is small below a cutoff and grows as fast as any
can above it, then re-orthogonalises and measures the residuals. It converges at about the rate of
block Lanczos, but holds three factors and not a growing basis, and a whole cycle is one graph.
"""

from dataclasses import dataclass

import numpy as np

from chipdask.embed import factors
from chipdask.embed.kernels import LANES
from chipdask.embed.products import Operator, times
from chipdask.engine import Step, call, total

EXACT_NODES = 384
"""Up to here, or when most vectors are wanted, one cycle from the identity gives the answer."""
MOST_DEGREE = 16
FAR, LENIENCE = 1.5, 5
"""A vector's error is about its residual over its gap to the noise, so a wide gap allows more."""


@dataclass(frozen=True)
class Goal:
    """When to stop."""

    n_vectors: int
    tolerance: float
    """On each wanted residual |A'u - sigma v|, relative to sigma."""
    most_products: int
    above: float = 0.0
    """Only the vectors with a value above this one have to converge..."""
    least_products: int = 0
    """...so allow this long for one to rise out of the rest."""
    hasty: bool = False
    """Whether to stop, however rough the vectors, once more than are wanted are above it."""
    content: bool = False
    """Whether to wait for no more to rise once two have, and to take vectors that stand far above
    the noise at `LENIENCE` times the tolerance. The residuals are then bounded and not measured,
    which saves a product, so the operator must equal its transpose up to the sign."""


@dataclass(frozen=True)
class Decomposition:
    """Singular triplets by falling value: those wanted, then a few rougher ones."""

    values: np.ndarray
    right: list[Step]
    """Chunks of rows, one per tile."""
    left: list[Step]
    """The same, with each column multiplied by its value."""
    converged: bool
    n_products: int


def factor_width(n_vectors: int) -> int:
    """The columns to iterate on. The spare ones speed up the last of the wanted."""
    return -(-(n_vectors + max(4, n_vectors // 8)) // LANES) * LANES


def truncated_svd(operator: Operator, goal: Goal, seed: int) -> Decomposition:
    """The leading singular values and vectors."""
    matrix, mass = operator.matrix, operator.mass
    n, width = matrix.n_nodes, factor_width(goal.n_vectors)
    exact = n <= max(EXACT_NODES, 2 * width)
    rows = list(zip(matrix.tiles, mass, strict=True))
    if exact:
        width, products = -(-n // LANES) * LANES, 0
        factor = [call(factors.identity_rows, *row, width) for row in rows]
    else:
        factor = [call(factors.random_rows, *row, width, seed) for row in rows]
        products = 0
        if operator.noise:  # Such an operator's values end near 1.
            products = _safe_degree(operator, np.array([1 / operator.noise]), np.array([n**-0.5]))
            # In a large log they seldom pass 1/2, and a check costs as much as two more degrees.
            products += 2 * (goal.content and products < 6)
            terms = [factor, times(operator, operator.weights, factor, width, 1 / operator.noise)]
            del factor
            factor = _chebyshev(operator, terms, width, range(1, products), operator.noise)

    while True:
        right, left, rotation = _rotated(operator, factor, width)
        del factor
        values, products = rotation.values, products + 2  # The second may wait until it is needed.
        back: list[Step] = []
        if goal.content:
            miss = rotation.leaks * (values + np.maximum(values[-1], operator.noise)) ** 2
        else:
            back, miss = _residuals(operator, right, left, rotation)

        # Values that rounding cannot tell from zero have no vector to converge to.
        floor = values[0] ** 2 * 100 * np.finfo(operator.weights.dtype).eps / goal.tolerance
        residual = np.sqrt(miss) / np.maximum(values**2, max(floor, np.finfo(float).tiny))
        wanted = max(1, min(goal.n_vectors, int((values > goal.above).sum())))
        far = goal.content and values[wanted - 1] > FAR * operator.noise
        worst = residual[:wanted].max() / (goal.tolerance * (LENIENCE if far else 1))
        patience = 0 if goal.content and wanted > 1 else goal.least_products
        converged = exact or not values[0] or (rotation.rank == width and worst <= 1)
        if exact or (converged and products >= patience):
            break
        crowded = goal.hasty and (values > goal.above).sum() > goal.n_vectors
        if products >= goal.most_products or not values[0] or crowded:
            break
        if rotation.rank < width:  # A few huge values drowned the rest.
            kept, fresh = zip(rows, right, strict=True), seed + products
            factor = [call(factors.refill, *row, part, rotation.rank, fresh) for row, part in kept]
            continue

        cutoff = max(values[-1], min(operator.noise, 0.9 * values[wanted - 1]), values[0] * 1e-9)
        speed = np.arccosh(max(values[wanted - 1] / cutoff, 1.001))
        needed = max(np.log(4 * max(worst, 1)) / speed, patience - products)
        degree = _safe_degree(operator, values / cutoff, residual)
        degree = max(2, min(degree, 2 * int(np.ceil(needed / 2)), goal.most_products - products))
        # The check has already paid for the filter's first products.
        back = back or times(operator, operator.transposed, left, width)
        terms = [
            [call(factors.combine, 1 / cutoff, chunk) for chunk in left],
            [
                call(factors.combine, 2 / cutoff**2, image, -1.0, chunk)
                for image, chunk in zip(back, right, strict=True)
            ],
        ]
        del right, left, back  # The workers need the room.
        factor = _chebyshev(operator, terms, width, range(2, degree), cutoff)
        products += degree - 2
    return Decomposition(values[:n], right, left, bool(converged), products)


def _rotated(
    operator: Operator, factor: list[Step], width: int
) -> tuple[list[Step], list[Step], factors.Rotation]:
    """The right vectors in a factor's span, their image, and their values."""
    matrix = operator.matrix
    image = times(operator, operator.weights, factor, width)
    grams = [call(factors.grams, *row) for row in zip(operator.mass, factor, image, strict=True)]
    turn = call(factors.rayleigh_ritz, total(grams), min(matrix.n_nodes, width))
    turned = [call(factors.rotate, chunk, turn) for chunk in (*factor, *image)]
    held, (rotation,) = matrix.engine.run(turned, [turn])
    return held[: len(factor)], held[len(factor) :], rotation


def _residuals(
    operator: Operator, right: list[Step], left: list[Step], rotation: factors.Rotation
) -> tuple[list[Step], np.ndarray]:
    """The image of `left` under the transpose, and each vector's squared residual."""
    back = times(operator, operator.transposed, left, len(rotation.values))
    rows = zip(operator.mass, back, right, strict=True)
    misses = [call(factors.residuals, *row, rotation.values) for row in rows]
    back, (miss,) = operator.matrix.engine.run(back, [total(misses)])
    return back, miss


def _safe_degree(operator: Operator, ratios: np.ndarray, residual: np.ndarray) -> int:
    """The highest even degree at which the leading vectors will not drown the others.

    What is left of a leading vector in the other columns is about its residual, and the filter
    multiplies that by exp(degree * arccosh(value / cutoff)).
    """
    precision = np.finfo(operator.weights.dtype).eps
    room = np.log((1e3 if precision > 1e-10 else 1e5) / np.clip(residual, precision, 1))
    degree = (room / np.arccosh(np.maximum(ratios, 1.001))).min()
    return int(np.clip(degree // 2 * 2, 2, MOST_DEGREE))


def _chebyshev(
    operator: Operator, terms: list[list[Step]], width: int, steps: range, cutoff: float
) -> list[Step]:
    """Carry the three-term recurrence on over these degrees, with A and A' in turn.

    `terms` has the last two and is used up, so that the workers can drop each in its turn.
    """
    for step in steps:
        weights = operator.transposed if step % 2 else operator.weights
        terms[:] = terms[1], times(operator, weights, terms[1], width, 2 / cutoff, terms[0])
    del terms[0]
    return terms.pop()
