"""k-means over a chunked embedding: restarts on a sample, then one finish over all rows."""

from dataclasses import replace

import numpy as np

from chipdask.assign import lloyd
from chipdask.assign.distributed_kmeans import finish_kmeans, load_in_background
from chipdask.assign.lloyd import Clustering
from chipdask.engine import Step, call, share, stage
from chipdask.matrix import CountMatrix

SAMPLE_ROWS = 4000
SAMPLE_ROWS_PER_BLOCK = 20
LOCAL_VALUES = 2**22
"""An embedding with more values than this stays in chunks, and dask-ml finishes it."""
RESTART_WORK = 2**23
"""The restarts share about this many multiplications per iteration."""
MOST_RESTARTS = 40
ROUGH_RESTARTS = 12
RESTART_TASKS = 4
SAMPLE_TOLERANCE = 1e-4


def expect_rows(n_rows: int, width: int) -> None:
    """Get ready for an embedding that is about to be made."""
    if n_rows * width > LOCAL_VALUES:
        load_in_background()


def cluster_rows(matrix: CountMatrix, rows: list[Step], k: int, seed: int) -> np.ndarray:
    """The labels of the best k-means optimum found. Every block has a node."""
    with stage("kmeans"):
        rows, (best, *_) = _restart(matrix, rows, k, seed, MOST_RESTARTS)
        return _all_rows(matrix, rows, best, polish=True)


def rough_clusters(
    matrix: CountMatrix, rows: list[Step], k: int, seed: int, most: int
) -> list[Clustering]:
    """Up to `most` local optima, the best first, as starts for a refinement that finishes them."""
    with stage("kmeans"):
        rows, fits = _restart(matrix, rows, k, seed, ROUGH_RESTARTS)
        # Rounded, so that restarts which found the same optimum count once.
        distinct = {f"{fit.inertia:.3e}": fit for fit in reversed(fits)}
        fits = sorted(distinct.values(), key=lambda fit: fit.inertia)[:most]
        return [replace(fit, labels=_all_rows(matrix, rows, fit, polish=False)) for fit in fits]


def _all_rows(matrix: CountMatrix, rows: list[Step], fit: Clustering, polish: bool) -> np.ndarray:
    """Every row's label, from a sample's clustering. Where one task could hold all rows, they only
    take their nearest centre unless `polish` is set."""
    engine, centres, (k, width) = matrix.engine, fit.centres, fit.centres.shape
    large = matrix.n_nodes * width > LOCAL_VALUES
    if len(fit.labels) == matrix.n_nodes:
        labels = fit.labels
    elif polish and not large:
        labels = engine.fetch(call(_finish, rows, centres))
    else:
        if large:
            centres = finish_kmeans(engine, rows, np.diff(matrix.first_rows), centres)
        labels = np.concatenate(engine.fetch_all([call(_nearest, r, centres) for r in rows]))
    return _use_every_block(labels, k)


def _restart(
    matrix: CountMatrix, rows: list[Step], k: int, seed: int, most: int
) -> tuple[list[Step], list[Clustering]]:
    """The rows, now held, and clusterings of a seeded sample of them by rising inertia."""
    n, firsts = matrix.n_nodes, matrix.first_rows
    size = min(n, max(SAMPLE_ROWS, SAMPLE_ROWS_PER_BLOCK * k))
    chosen = np.sort(np.random.default_rng(seed).choice(n, size, replace=False))
    picks = np.split(chosen, np.searchsorted(chosen, firsts[1:-1]))
    takes = [call(_take, r, share(p - f)) for r, p, f in zip(rows, picks, firsts, strict=False)]
    sample = call(np.concatenate, takes)
    tasks = [call(_restart_some, sample, k, seed, most, task) for task in range(RESTART_TASKS)]
    rows, fits = matrix.engine.run(rows, tasks)
    return rows, sorted((fit for some in fits for fit in some), key=lambda fit: fit.inertia)


def _restart_some(sample: np.ndarray, k: int, seed: int, most: int, task: int) -> list[Clustering]:
    fewest = 12 if k <= 30 else 4 if k <= 200 else 1
    n_restarts = min(max(RESTART_WORK // (sample.size * k), fewest), most)
    seeds = np.random.default_rng(seed).integers(2**31, size=n_restarts)[task::RESTART_TASKS]
    tolerance = SAMPLE_TOLERANCE if len(sample) >= SAMPLE_ROWS else 0.0
    return [lloyd.kmeans(sample, k, int(s), tolerance) for s in seeds]


def _take(rows: np.ndarray, positions: np.ndarray) -> np.ndarray:
    return rows[positions]


def _nearest(rows: np.ndarray, centres: np.ndarray) -> np.ndarray:
    return lloyd.nearest_centres(rows, centres)[0]


def _finish(chunks: list[np.ndarray], centres: np.ndarray) -> np.ndarray:
    return lloyd.lloyd(np.concatenate(chunks), centres, SAMPLE_TOLERANCE / 10).labels


def _use_every_block(labels: np.ndarray, k: int) -> np.ndarray:
    """Give each empty block a node of the largest. It happens when rows coincide."""
    labels = labels.astype(np.int32)
    sizes = np.bincount(labels, minlength=k)
    for empty in np.flatnonzero(sizes == 0):
        largest = sizes.argmax()
        labels[np.argmax(labels == largest)] = empty
        sizes[largest] -= 1
        sizes[empty] = 1
    return labels
