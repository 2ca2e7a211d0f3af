"""A few singular vectors for each of many subgraphs, all from the same products.

Without the entries between subgraphs the matrix is block diagonal, so one factor of 16 columns
serves thousands of them. What the known blocks explain is taken out after every product.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from chipdask.embed import factors, group_kernels
from chipdask.embed.kernels import LANES
from chipdask.embed.products import Operator, times
from chipdask.engine import Step, call, share, total
from chipdask.matrix import CountMatrix, Tile

N_VECTORS = 12
"""The factor's other columns only speed these up."""
SOUND = 1e-10
"""Directions with less than this share of a subgraph's Gram matrix are rounding error."""
LEAST_RESTLESS = 0.1
"""The least share of the squared weights that counts as noise, however dense the subgraph."""


@dataclass(frozen=True)
class Rows:
    """What the tasks know of a tile's nodes. Each array is (rows,)."""

    block: np.ndarray
    subgraph: np.ndarray
    degree: np.ndarray
    """Within the subgraph."""
    portion: np.ndarray
    """The degree as a share of the block's."""
    mass: np.ndarray
    """The regularised degree times the subgraph's noise level, so that chance reaches 1."""

    def __sizeof__(self) -> int:
        return sum(array.nbytes for array in vars(self).values())


@dataclass(frozen=True)
class SubgraphSpectra:
    values: np.ndarray
    """(subgraphs, N_VECTORS): falling singular values, over the largest that chance would give."""
    turns: np.ndarray
    """(subgraphs, LANES, N_VECTORS): how to mix `image` into the singular vectors."""
    image: list[Step]
    rows: list[Step]


def subgraph_spectra(
    matrix: CountMatrix,
    weights: np.ndarray,
    blocks: np.ndarray,
    subgraphs: np.ndarray,
    n_products: int,
    seed: int,
) -> SubgraphSpectra:
    """`matrix` has no entry between subgraphs, each of which is a union of blocks."""
    degree, squares = matrix.row_sums(np.column_stack([weights, weights**2]))
    mass = degree + (np.bincount(blocks, degree) / np.bincount(blocks))[blocks] + 1e-9
    mass *= _noise(subgraphs, degree, squares, mass)[subgraphs]
    rows, k = _rows(matrix, blocks, subgraphs, degree, mass), int(blocks.max()) + 1
    product, n_subgraphs = _product(matrix, weights, rows, k), int(subgraphs.max()) + 1

    # A Chebyshev filter, which holds noise within 1 and lets all that is above it grow.
    before = _centred(
        [call(_start, *each, seed) for each in zip(matrix.tiles, rows, strict=True)], rows, k
    )
    factor = product(before, 1.0, None)
    for _ in range(n_products - 2):
        before, factor = factor, product(factor, 2.0, before)
    image = product(factor, 1.0, None)
    grams = [call(_grams, *each, n_subgraphs) for each in zip(factor, image, rows, strict=True)]
    image, ((values, turns),) = matrix.engine.run(image, [call(_rayleigh_ritz, total(grams))])
    return SubgraphSpectra(values, turns, image, rows)


def profile_spectra(
    matrix: CountMatrix,
    weights: np.ndarray,
    degree: np.ndarray,
    blocks: np.ndarray,
    noise: np.ndarray,
    seed: int,
) -> SubgraphSpectra:
    """For each block, the principal components of which blocks its nodes' partners are in.

    One product serves all, since each block stands for a random unit vector. `noise` is the largest
    variance that chance would give a block's nodes, at a degree of 1.
    """
    k, sizes = len(noise), np.bincount(blocks)
    vectors = np.random.default_rng(seed).standard_normal((k, LANES), np.float32)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    rows, shared = _rows(matrix, blocks, blocks, degree, degree), share(vectors)
    factor = [call(_by_block, part, shared) for part in rows]
    image = _product(matrix, weights, rows, k)(factor, 1.0, None)
    grams = total([call(_grams, x, x, part, k) for x, part in zip(image, rows, strict=True)])
    chance = sizes * noise * (1 + np.sqrt(LANES / sizes)) ** 2
    image, ((values, turns),) = matrix.engine.run(image, [call(_components, grams, chance)])
    return SubgraphSpectra(values, turns, image, rows)


def cut_subgraphs(matrix: CountMatrix, spectra: SubgraphSpectra, wanted: np.ndarray) -> np.ndarray:
    """Each node's piece, from the `wanted` vectors of its subgraph: two pieces a vector."""
    turns = share((spectra.turns * wanted[:, None, :]).astype(np.float32))
    rows = spectra.rows
    points = [call(_points, *both, turns) for both in zip(spectra.image, rows, strict=True)]
    sums = total([call(_cone_sums, *both, len(wanted)) for both in zip(points, rows, strict=True)])
    pieces = [call(_nearest_cones, *both, sums) for both in zip(points, rows, strict=True)]
    return np.concatenate(matrix.engine.fetch_all(pieces))


def _rows(
    matrix: CountMatrix,
    blocks: np.ndarray,
    subgraphs: np.ndarray,
    degree: np.ndarray,
    mass: np.ndarray,
) -> list[Step]:
    portion = degree / (np.bincount(blocks, degree) + 1e-9)[blocks]
    columns = [blocks.astype(np.uint32), subgraphs.astype(np.uint32)]
    columns += [column.astype(np.float32) for column in (degree, portion, mass)]
    pieces = zip(*(np.split(column, matrix.first_rows[1:-1]) for column in columns), strict=True)
    return [share(Rows(*piece)) for piece in pieces]


def _product(
    matrix: CountMatrix, weights: np.ndarray, rows: list[Step], k: int
) -> Callable[[list[Step], float, list[Step] | None], list[Step]]:
    """`times`, with each block's mean taken out."""
    single = weights.astype(np.float32)
    operator = Operator(matrix, single, single, [part.part("mass") for part in rows])
    return lambda factor, *how: _centred(times(operator, single, factor, LANES, *how), rows, k)


def _centred(factor: list[Step], rows: list[Step], k: int) -> list[Step]:
    means = total([call(_block_means, *both, k) for both in zip(factor, rows, strict=True)])
    return [call(_less_means, *both, means) for both in zip(factor, rows, strict=True)]


def _noise(
    subgraphs: np.ndarray, degree: np.ndarray, squares: np.ndarray, mass: np.ndarray
) -> np.ndarray:
    """The edge of each subgraph's spectrum if its nodes met at random, by their degrees."""
    parts = (degree, squares, (squares / mass) ** 2, degree**2 / mass, squares / mass)
    volume, square, variance, means, seconds = (np.bincount(subgraphs, x) + 1e-9 for x in parts)
    steady = (means / volume) ** 2 / (seconds**2 / square)
    return 2 * np.sqrt(variance / square * np.maximum(1 - steady, LEAST_RESTLESS))


def _start(tile: Tile, rows: Rows, seed: int) -> np.ndarray:
    return factors.random_rows(tile, rows.mass, LANES, seed) * (rows.degree > 0)[:, None]


def _by_block(rows: Rows, vectors: np.ndarray) -> np.ndarray:
    return vectors[rows.block]


def _block_means(factor: np.ndarray, rows: Rows, k: int) -> np.ndarray:
    return group_kernels.group_sums(factor, rows.block, rows.portion, k)


def _less_means(factor: np.ndarray, rows: Rows, means: np.ndarray) -> np.ndarray:
    return group_kernels.less_means(factor, rows.block, means.astype(np.float32))


def _grams(factor: np.ndarray, image: np.ndarray, rows: Rows, n: int) -> np.ndarray:
    mass = rows.mass * (rows.degree > 0)
    return np.array([group_kernels.group_grams(x, rows.subgraph, mass, n) for x in (factor, image)])


def _rayleigh_ritz(grams: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    gram, image = grams
    spread, axes = np.linalg.eigh(gram)
    sound = spread > np.maximum(SOUND * spread[:, -1:], 1e-30)
    whiten = axes * (sound / np.sqrt(np.where(sound, spread, 1)))[:, None, :]
    squares, turn = np.linalg.eigh(whiten.transpose(0, 2, 1) @ image @ whiten)
    leading = slice(-1, -N_VECTORS - 1, -1)
    turns = (whiten @ turn)[:, :, leading]
    # An eigenvector's sign is at the mercy of rounding, and would renumber the pieces.
    turns *= np.where(turns.sum(axis=1, keepdims=True) < 0, -1, 1)
    return np.sqrt(np.maximum(squares[:, leading], 0)), turns


def _components(grams: np.ndarray, chance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return _rayleigh_ritz(np.array([chance[:, None, None] * np.eye(LANES), grams[1]]))


def _points(image: np.ndarray, rows: Rows, turns: np.ndarray) -> np.ndarray:
    """The mean of each node's partners, which does not shrink with its degree as its row does."""
    scale = rows.mass / np.where(rows.degree > 0, rows.degree, np.inf)
    return group_kernels.rotate(image, rows.subgraph, scale, turns)


def _cone_sums(points: np.ndarray, rows: Rows, n: int) -> np.ndarray:
    return group_kernels.cone_sums(points, rows.subgraph, rows.degree, n)


def _nearest_cones(points: np.ndarray, rows: Rows, sums: np.ndarray) -> np.ndarray:
    return group_kernels.nearest_cones(points, rows.subgraph, sums)
