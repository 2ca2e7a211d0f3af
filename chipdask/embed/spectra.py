"""The weightings of the count matrix whose spectra show blocks, and the embeddings they give."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from chipdask.embed.products import Operator
from chipdask.embed.svd import Decomposition, Goal, factor_width, truncated_svd
from chipdask.engine import Step, call, share, stage, total
from chipdask.errors import warn
from chipdask.matrix import CountMatrix, Tile
from chipdask.matrix.tiles import row_sums

SMALL_MATRIX = 1_000_000
"""Entries up to which more products and more starts cost too little to be worth saving."""

# Each gives an entry's weight from its counts both ways. No one of them suits every log.
VIEWS: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    # Who meets whom: best in sparse logs, where a pair's count is mostly the luck of one burst.
    "presence": lambda out, back: np.sign(out) + np.sign(back),
    # How much: all there is to see when nearly every pair meets.
    "volume": lambda out, back: np.log1p(out) + np.log1p(back),
    # How long conversations run, for blocks that start them equally often.
    "bursts": lambda out, back: np.log(np.maximum(out, 1) * np.maximum(back, 1)),
    # Who sends to whom: what the symmetric views cancel.
    "direction": lambda out, back: np.log1p(out) - np.log1p(back),
}


@dataclass(frozen=True)
class Spectrum:
    """A decomposition, with the level that separates structure from chance."""

    view: str
    svd: Decomposition
    noise: float
    """The largest singular value expected with no blocks; 0 if that is not known."""
    threshold: float
    """`noise` with a margin for its spread."""

    @property
    def n_outliers(self) -> int:
        return int((self.svd.values > self.threshold).sum())

    def trust(self, n_vectors: int) -> np.ndarray:
        """Each vector's expected overlap with a true one, by the theory of spiked random matrices.

        Vectors inside the noise keep a little weight, since in a finite matrix they are not void.
        """
        ratio = np.maximum(self.svd.values[:n_vectors] / self.noise, 1)
        return np.sqrt(np.maximum(1 - (ratio + np.sqrt(ratio**2 - 1)) ** -2, 0.1))


def paper_spectrum(matrix: CountMatrix, binary: bool, n_vectors: int, seed: int) -> Spectrum:
    """The SVD of the raw count or binary matrix, in double precision."""
    out, back = matrix.forward, matrix.backward
    if binary:
        out, back = np.sign(out), np.sign(back)
    with stage("svd"):
        mass = matrix.engine.hold([call(_unit_mass, tile) for tile in matrix.tiles])
        most = 600 if n_vectors <= 100 else 120
        svd = truncated_svd(Operator(matrix, out, back, mass), Goal(n_vectors, 1e-6, most), seed)
    if not svd.converged:
        warn(
            f"The SVD had not converged after {svd.n_products} products, because singular value "
            f"{n_vectors} is too close to those after it; the last blocks are likely arbitrary."
        )
    return Spectrum("binary" if binary else "count", svd, 0.0, 0.0)


def regular_spectrum(
    matrix: CountMatrix,
    view: str,
    n_vectors: int,
    seed: int,
    *,
    search: bool = False,
    hasty: bool = False,
) -> Spectrum:
    """The SVD of one view, regularised as the Bethe-Hessian is.

    The Bethe-Hessian of a weighted graph is 1 + diag(sum of J t) - J, where J = t / (1 - t^2) is
    in proportion to an edge's weight, and the t^2 of a node's onward edges sum to 1 on average.
    By Sylvester's law it has as many negative eigenvalues, for J and -J, as J scaled by that
    diagonal has singular values above 1. So one SVD gives the embedding and the number of blocks.

    With `search`, only the vectors above the noise are wanted, up to `n_vectors` of them. If
    there are more than that, a `hasty` search leaves them rough, and in a large log it does not
    wait for faint ones.
    """
    n, entries = matrix.n_nodes, matrix.entries
    weights = VIEWS[view](matrix.forward, matrix.backward)
    square = entries @ weights**2
    if square:
        weights = weights / np.sqrt(entries @ weights**4 / square)
    with stage("svd"):
        moments = total([call(_moments, tile, weights**2) for tile in matrix.tiles])
        first, second = matrix.engine.fetch(moments)
        excess = max(second / first - 1 if first else 0, 1.5)
        couplings = _couplings(weights, entries, excess)
        loads = couplings * _tanh(couplings)
        mass = matrix.engine.hold([call(_mass, tile, loads) for tile in matrix.tiles])
        # In this unit the largest singular value is about 1.
        weights = couplings / np.sqrt(excess)
        # An empty diagonal would shift a dense matrix's whole spectrum by the mean weight.
        mean = float(entries @ weights) / (n * (n - 1))
        noise = float(np.sqrt(_restless_share(matrix, weights, mean) / excess))
        threshold = noise * (1 + 2 * n ** (-2 / 3))

        single = weights.astype(np.float32)
        back = -single if view == "direction" else single
        operator = Operator(matrix, single, back, mass, noise, mean)
        small = matrix.n_entries * factor_width(n_vectors) <= 16 * SMALL_MATRIX
        tolerance, most = (0.003, 80) if small else (0.03, 30)
        if not search:
            svd = truncated_svd(operator, Goal(n_vectors, tolerance, most, content=not small), seed)
            return Spectrum(view, svd, noise, threshold)
        wanted, patience = min(n_vectors, 12), int((4 if small else 2) * np.log(n))
        while True:
            goal = Goal(
                wanted,
                tolerance,
                most,
                threshold,
                patience,
                hasty or wanted < n_vectors,
                hasty and not small,
            )
            spectrum = Spectrum(view, truncated_svd(operator, goal, seed), noise, threshold)
            if min(spectrum.n_outliers, n_vectors) <= wanted or len(spectrum.svd.values) == n:
                return spectrum
            wanted = min(n_vectors, 2 * wanted + 4)


def _tanh(couplings: np.ndarray) -> np.ndarray:
    """The t with t / (1 - t^2) = coupling."""
    return 2 * couplings / (1 + np.sqrt(1 + 4 * couplings**2))


def _couplings(weights: np.ndarray, entries: np.ndarray, excess: float) -> np.ndarray:
    """The multiple of the weights at which chance alone is on the edge of making blocks.

    `excess` is the mean sum of squared weights over a node's onward edges.
    """
    wanted, scale = entries @ weights**2 / excess, excess**-0.5
    for _ in range(60 if wanted else 0):
        scale *= np.sqrt(wanted / (entries @ _tanh(scale * weights) ** 2))
    return scale * weights


def _restless_share(matrix: CountMatrix, weights: np.ndarray, mean: float) -> float:
    """The share of the weights' squares that makes noise: all, unless the matrix is dense."""
    n, entries = matrix.n_nodes, matrix.entries
    square = entries @ weights**2
    if not square:
        return 1.0
    silent = n * (n - 1) - matrix.n_entries
    second, fourth = (entries @ (weights - mean) ** p + silent * mean**p for p in (2, 4))
    # Where only a few pairs differ from the rest, the busiest row sets the noise, not the mean one.
    rare = 2 * n * fourth / second if second > 1e-12 * square else 1e-6 * square
    return float(min((second + rare * (1 - second / square)) / square, 1.0))


def paper_embedding(spectrum: Spectrum, k: int, undirected: bool) -> list[Step]:
    """Unit rows of the left and right singular vectors, or of the eigenvectors."""
    svd = spectrum.svd
    values = svd.values[:k]
    real = values > svd.values[0] * 1e-7
    if undirected:  # A symmetric matrix's singular vectors span its eigenvectors of largest size.
        return [call(_rows, [right], [real * 1.0]) for right in svd.right]
    scales = [real / np.where(real, values, 1), real * 1.0]
    return [call(_rows, list(both), scales) for both in zip(svd.left, svd.right, strict=True)]


def regular_embedding(parts: list[tuple[Spectrum, int]]) -> list[Step]:
    """Unit rows of so many vectors from each spectrum, weighted by how far they can be trusted."""
    scales = [spectrum.trust(count) for spectrum, count in parts]
    chunks = zip(*(spectrum.svd.right for spectrum, _ in parts), strict=True)
    return [call(_rows, list(chunk), scales) for chunk in chunks]


def degree_embedding(matrix: CountMatrix, spectrum: Spectrum, n_vectors: int) -> list[Step]:
    """So many vectors, beside the log degrees out and in, which unit rows leave out."""
    weights = share(np.log1p(np.column_stack([matrix.forward, matrix.backward])))
    chunks = zip(regular_embedding([(spectrum, n_vectors)]), matrix.tiles, strict=True)
    return [call(_with_degrees, rows, tile, weights) for rows, tile in chunks]


def _unit_mass(tile: Tile) -> np.ndarray:
    return np.ones(tile.n_rows)


def _moments(tile: Tile, squares: np.ndarray) -> np.ndarray:
    (strength,) = row_sums(tile, squares[:, None])
    return np.array([strength.sum(), strength @ strength])


def _mass(tile: Tile, loads: np.ndarray) -> np.ndarray:
    return (1 + row_sums(tile, loads[:, None])[0]).astype(np.float32)


def _with_degrees(rows: np.ndarray, tile: Tile, weights: np.ndarray) -> np.ndarray:
    return np.hstack([rows, np.log1p(row_sums(tile, weights).T) / 2], dtype=np.float32)


def _rows(chunks: list[np.ndarray], scales: list[np.ndarray]) -> np.ndarray:
    parts = [c[:, : len(s)] * s.astype(c.dtype) for c, s in zip(chunks, scales, strict=True)]
    rows = np.hstack(parts)
    length = np.sqrt(np.einsum("ij,ij->i", rows, rows))
    # A row of pure rounding error has no direction, and stays at the origin.
    rows /= np.where(length > 1e-13, length, np.inf)[:, None]
    return rows.astype(np.float32, copy=False)
