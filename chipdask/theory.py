"""What the theory of Arastuie, Paul and Xu (2020) predicts, to plan or to check a study with.

Their bounds are proved for spectral clustering (`method="paper"`) of an undirected log. A directed
log changes only the constants.
"""

import numpy as np
from numpy.typing import ArrayLike

from chipdask.errors import InputError
from chipdask.model.settings import MATRICES
from chipdask.settings import check_choice, check_count

__all__ = ["expected_count", "misclustering_bound", "misclustering_order"]


def expected_count(
    *, duration: ArrayLike, mu: ArrayLike, m: ArrayLike, beta: ArrayLike
) -> np.ndarray:
    """The mean number of a pair's events within `duration` of a start with no history.

    It falls short of the long-run `mu * duration / (1 - m)`, because bursts are cut off at the end
    of the window, and it is finite for m of 1 or more too. The arguments broadcast.

    Examples
    --------
    >>> expected_count(duration=[64, 6400], mu=0.085, m=0.75, beta=0.08).round(1).tolist()
    [12.6, 2163.2]
    """
    duration, mu = _numbers("The duration", duration), _numbers("mu", mu)
    m, beta = _numbers("m", m), _numbers("beta", beta)
    x = (1 - m) * beta * duration
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        # The closed form cancels to nothing near m = 1, where its series takes over.
        growth = np.where(np.abs(x) < 1e-4, 1 / 2 - x / 6 + x**2 / 24, (x + np.expm1(-x)) / x**2)
    return mu * duration * (1 + m * beta * duration * growth)


def misclustering_order(
    *,
    n_nodes: int,
    n_blocks: int,
    duration: float,
    mu: ArrayLike,
    m: ArrayLike = 0.0,
    matrix: str = "count",
) -> float:
    """How the bound on the share of misplaced nodes scales when blocks are equal and alike.

    This is the paper's Theorem 1 for the "count" matrix, and its counterpart for the "binary" one,
    without their unknown constant: compare values, and do not read one as a share. It is infinite
    if the matrix has the same mean inside and across blocks.

    `mu` and `m` are each one number, or two: inside and across blocks.

    Examples
    --------
    >>> log = dict(n_nodes=512, n_blocks=4, duration=400, mu=(0.002, 0.001), m=0.875)
    >>> [round(misclustering_order(**log, matrix=kind), 2) for kind in ("count", "binary")]
    [1.25, 0.35]
    """
    check_count("The number of nodes", n_nodes)
    check_count("The number of blocks", n_blocks)
    mean, noise = _entries(duration, mu, m, matrix, (2,))
    gap = mean[0] - mean[1]
    return float(n_blocks**2 / n_nodes * noise[0] / gap**2) if gap**2 > 0 else np.inf


def misclustering_bound(
    *, sizes: ArrayLike, duration: float, mu: ArrayLike, m: ArrayLike = 0.0, matrix: str = "count"
) -> float:
    """The supplement's bound on the share of misplaced nodes, for any blocks.

    For the "count" matrix it holds with probability 1 - 1/n in a long window, and its free
    constants are set to make it tightest. For the "binary" matrix the paper leaves two constants
    unknown; they are taken as 1. A value above 1 promises nothing, and that is the usual case
    below many thousands of nodes. It is infinite if the blocks' mean entries are linearly
    dependent, as when two blocks are alike.

    Parameters
    ----------
    sizes : array of shape (k,)
        The nodes in each block.
    mu, m : float or array of shape (k, k)

    Examples
    --------
    >>> mu = [[0.002, 0.001], [0.001, 0.002]]
    >>> round(misclustering_bound(sizes=[50_000, 50_000], duration=400, mu=mu, m=0.5), 2)
    0.33
    """
    sizes = _numbers("sizes", sizes)
    if sizes.ndim != 1 or not len(sizes) or sizes.min() < 1:
        raise InputError("sizes must list the number of nodes in each block, each at least 1.")
    k, n = len(sizes), sizes.sum()
    mean, noise = _entries(duration, mu, m, matrix, (k, k))
    # The nodes-by-nodes matrix of means has the same singular values as this small one.
    values = np.linalg.svd(mean * np.sqrt(np.outer(sizes, sizes)), compute_uv=False)
    if values[-1] <= values[0] * k * np.finfo(float).eps:
        return np.inf
    if matrix == "binary":
        deviation = np.sqrt(max(n * noise.max(), np.log(n)))
    else:
        row, entry = np.sqrt((noise @ sizes).max()), np.sqrt(noise.max() * np.log(n))
        slack = np.geomspace(1e-4, 0.5, 200)
        # The last term is the lemma's; the theorem that rests on it drops the factor of 2.
        deviation = ((1 + slack) * (2 * row + 6 * entry / np.log1p(slack))).min() + 2 * entry
    return float(128 * sizes.max() * k / n * (deviation / values[-1]) ** 2)


def _entries(
    duration: float, mu: ArrayLike, m: ArrayLike, matrix: str, shape: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the matrix's entries, and what the bounds take for their variance."""
    check_choice("The matrix", matrix, MATRICES)
    mu, m = _numbers("mu", mu), _numbers("m", m)
    if not {mu.shape, m.shape} <= {(), shape}:
        wanted = "two (inside and across blocks)" if len(shape) == 1 else "a k by k matrix"
        raise InputError(f"mu and m must each be one number or {wanted}.")
    if (m >= 1).any():
        raise InputError("The bounds need m below 1.")
    conversations = np.broadcast_to(mu * _numbers("The duration", duration), shape)
    if matrix == "binary":
        return -np.expm1(-conversations), -np.expm1(-conversations)
    return conversations / (1 - m), conversations / (1 - m) ** 3


def _numbers(name: str, value: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(value, np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must hold numbers, not {value!r}.") from None
    if not (np.isfinite(array) & (array >= 0)).all():
        raise InputError(f"{name} must be finite and not negative.")
    return array
