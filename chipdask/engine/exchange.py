"""The all-to-all exchange behind every shuffle.

Each source sorts its records by destination in compiled code. Threads share memory, so there the
runs are handed over in waves. On a cluster each source sends one slice to each worker by Dask's
peer-to-peer shuffle, which holds back a quick sender and starts again after a worker's death.
"""

from collections.abc import Sequence
from itertools import pairwise
from math import ceil

import numpy as np

from chipdask.engine.graph import Step, call
from chipdask.engine.parcels import Parcels, Slabs
from chipdask.engine.running import Engine

WAVES = 10
"""On threads, a source's records are freed in so many parts, as their destinations are done."""


def exchange(engine: Engine, sources: Sequence[Step], n_destinations: int) -> list[Step]:
    """For each destination, the list of its record arrays (read-only), in the sources' order."""
    if n_destinations == 1 or len(sources) == 1:
        return [call(_pick, list(sources), d) for d in range(n_destinations)]
    if engine.client is None:
        return _in_waves(sources, n_destinations, engine.slots)

    from chipdask.engine.dask_internals import shuffle

    return shuffle(sources, n_destinations)


def _in_waves(sources: Sequence[Step], n_destinations: int, slots: int) -> list[Step]:
    size = max(ceil(n_destinations / WAVES), slots)
    spans = list(pairwise([*range(0, n_destinations, size), n_destinations]))
    waves = [(span, Slabs()) for span in spans]
    waiting, arrivals = call(_by_wave, [call(_divide, source, waves) for source in sources]), []
    for number, (first, stop) in enumerate(spans):
        wave = call(dict.pop, waiting, number)  # Threads never run a task twice.
        arrivals += [call(_pick, wave, d) for d in range(stop - first)]
    return arrivals


def _divide(parcels: Parcels, waves: list[tuple[tuple[int, int], Slabs]]) -> list[Parcels]:
    if len(waves) == 1:
        return [parcels]
    return [slabs.copy(parcels.for_range(*span)) for span, slabs in waves]


def _by_wave(divided: list[list[Parcels]]) -> dict[int, Sequence[Parcels]]:
    return dict(enumerate(zip(*divided, strict=True)))


def _pick(sources: Sequence[Parcels], destination: int) -> list[np.ndarray]:
    return [parcels.run(destination) for parcels in sources]
