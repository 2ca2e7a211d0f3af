"""The all-to-all exchange behind every shuffle.

Each source sorts its records by destination in compiled code. Threads share memory, so there the
runs are simply handed over. On a cluster each source sends one slice to each worker through Dask's
peer-to-peer shuffle, which holds back a quick sender and starts again after a worker's death.
"""

from collections.abc import Sequence

import numpy as np

from chipdask.engine.graph import Step, call
from chipdask.engine.parcels import Parcels
from chipdask.engine.running import Engine


def exchange(engine: Engine, sources: Sequence[Step], n_destinations: int) -> list[Step]:
    """For each destination, the list of its record arrays (read-only), in the sources' order."""
    if engine.client is None or n_destinations == 1 or len(sources) == 1:
        return [call(_pick, list(sources), d) for d in range(n_destinations)]

    from chipdask.engine.dask_internals import shuffle

    return shuffle(sources, n_destinations)


def _pick(sources: list[Parcels], destination: int) -> list[np.ndarray]:
    return [parcels.run(destination) for parcels in sources]
