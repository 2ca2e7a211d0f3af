"""The one use of dask-ml: Lloyd's iterations over every chunk, from centres that are already good.

Its own seeding is weak and depends on the chunks, and its `n_init` does not restart Lloyd's
iterations, so it is given centres and nothing else is asked of it.
"""

import dask
import numpy as np

from chipdask.engine import Engine, Step, call
from chipdask.engine.graph import graph_of

MOST_ITERATIONS = 10


def finish_kmeans(
    engine: Engine, rows: list[Step], lengths: np.ndarray, centres: np.ndarray
) -> np.ndarray:
    """The label of every row."""
    import dask.array as da
    from dask_ml.cluster import KMeans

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
        return np.asarray(model.fit(embedding).labels_)
