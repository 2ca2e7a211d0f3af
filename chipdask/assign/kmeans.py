"""k-means over a chunked embedding: restarts on a sample, then one finish over all rows."""

import warnings

import numpy as np
from sklearn.cluster import KMeans
from sklearn.exceptions import ConvergenceWarning

from chipdask.assign.distributed_kmeans import finish_kmeans
from chipdask.engine import Engine, Step, call, stage
from chipdask.engine.threads import one_thread
from chipdask.matrix import CountMatrix

SAMPLE_ROWS = 4000
SAMPLE_ROWS_PER_BLOCK = 40
LOCAL_VALUES = 2**22
"""An embedding with more values than this stays on the workers, and dask-ml finishes it."""
RESTART_WORK = 2**24
"""The restarts share about this many multiplications per iteration."""


def cluster_rows(
    matrix: CountMatrix, rows: list[Step], k: int, seed: int, n_answers: int = 1
) -> list[np.ndarray]:
    """Labels that use all k blocks: the best, then up to `n_answers` - 1 other local optima."""
    engine, n = matrix.engine, matrix.n_nodes
    with stage("kmeans"):
        size = min(n, max(SAMPLE_ROWS, SAMPLE_ROWS_PER_BLOCK * k))
        chosen = np.sort(np.random.default_rng(seed).choice(n, size, replace=False))
        firsts = matrix.first_rows
        picks = np.split(chosen, np.searchsorted(chosen, firsts[1:-1]))
        takes = [call(_take, r, p - f) for r, p, f in zip(rows, picks, firsts, strict=False)]
        rows, parts = engine.run(rows, takes)
        sample = np.concatenate(parts)

        n_restarts = int(np.clip(RESTART_WORK // (sample.size * k), 1 if k > 200 else 10, 40))
        seeds = np.random.default_rng(seed).integers(2**31, size=n_restarts)
        fits = [_lloyd(sample, k, "k-means++", int(s)) for s in seeds]
        # Rounded, so that restarts which found the same optimum count once.
        distinct = {float(f"{fit.inertia_:.4e}"): fit for fit in reversed(fits)}
        fits = [distinct[inertia] for inertia in sorted(distinct)[:n_answers]]
        if size == n:
            answers = [fit.labels_ for fit in fits]
        else:
            answers = [_finish(engine, rows, firsts, fits[0].cluster_centers_)]
    return [_use_every_block(labels.astype(np.int32), k) for labels in answers]


def _take(rows: np.ndarray, positions: np.ndarray) -> np.ndarray:
    return rows[positions]


def _lloyd(rows: np.ndarray, k: int, start: str | np.ndarray, seed: int) -> KMeans:
    with warnings.catch_warnings(), one_thread():
        warnings.simplefilter("ignore", ConvergenceWarning)  # Fewer distinct rows than blocks.
        return KMeans(k, init=start, n_init=1, max_iter=100, random_state=seed).fit(rows)


def _finish(
    engine: Engine, rows: list[Step], firsts: np.ndarray, centres: np.ndarray
) -> np.ndarray:
    if firsts[-1] * centres.shape[1] > LOCAL_VALUES:
        return finish_kmeans(engine, rows, np.diff(firsts), centres)
    return _lloyd(np.concatenate(engine.fetch_all(rows)), len(centres), centres, 0).labels_


def _use_every_block(labels: np.ndarray, k: int) -> np.ndarray:
    """Give each empty block a node of the largest. It happens when rows coincide."""
    sizes = np.bincount(labels, minlength=k)
    for empty in np.flatnonzero(sizes == 0):
        largest = sizes.argmax()
        labels[np.argmax(labels == largest)] = empty
        sizes[largest] -= 1
        sizes[empty] = 1
    return labels
