"""The one use of dask-ml: Lloyd's iterations over every chunk, from centres that are already good.

Its own seeding is weak and depends on the chunks, and its `n_init` does not restart Lloyd's
iterations, so it is given centres and nothing else is asked of it.
"""

import sys
from contextlib import suppress
from importlib import import_module
from threading import Thread

import dask
import numpy as np

from chipdask.engine import Engine, Step, call, share
from chipdask.engine.graph import graph_of
from chipdask.engine.kernel_cache import keep_on_disk

MOST_ITERATIONS = 10
FETCHED_BYTES = 2**27
"""The client's threads finish a smaller embedding before a worker could import dask-ml."""

_loaders: list[Thread] = []


def load_in_background() -> None:
    """Importing dask-ml takes seconds, which can pass while the workers make the embedding."""
    if "dask_ml" not in sys.modules:
        (loader := Thread(target=_load)).start()
        _loaders.append(loader)


def _load() -> None:
    with suppress(Exception):  # `finish_kmeans` will meet a failed import again, and report it.
        # Or each process would compile dask-ml's one kernel anew, which outlasts its iterations.
        keep_on_disk(import_module("dask_ml.cluster.k_means")._centers_dense)


def finish_kmeans(
    engine: Engine, rows: list[Step], lengths: np.ndarray, centres: np.ndarray
) -> np.ndarray:
    """The centres, once they have settled among all rows."""
    for loader in _loaders:  # Two threads that import a package at once can see it half made.
        loader.join()
    import dask.array as da
    from dask_ml.cluster import KMeans

    if engine.client and lengths.sum() * centres[0].nbytes <= FETCHED_BYTES:
        engine, rows = Engine(), [share(chunk) for chunk in engine.fetch_all(rows)]
    name = f"embedding-{rows[0].key}"
    chunks = [call(np.asarray, chunk) for chunk in rows]
    graph = graph_of(chunks)
    graph.update(((name, i, 0), chunk.key) for i, chunk in enumerate(chunks))
    shape = (tuple(map(int, lengths)), (centres.shape[1],))
    embedding = da.Array(graph, name, shape, dtype=centres.dtype)
    # Its tolerance is on the sum over centres of their squared moves.
    tolerance = 1e-3 * float((centres**2).sum())
    model = KMeans(len(centres), init=centres, max_iter=MOST_ITERATIONS, tol=tolerance)
    with dask.config.set(scheduler=engine.scheduler):
        return np.asarray(model.fit(embedding).cluster_centers_)
