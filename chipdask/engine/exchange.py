"""The all-to-all exchange behind every shuffle.

Each source sorts its records by destination in compiled code. On a cluster, the run of records for
one destination becomes a single binary row of a Dask dataframe, and Dask's peer-to-peer shuffle
moves those rows: its disk buffers bound memory and it restarts after a worker's death, while its
cost per row is paid once per run and not once per event. Threads share memory, so there the runs
are simply handed over.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import dask
import numpy as np
import pandas as pd
import pyarrow as pa

from chipdask.engine.graph import Engine, Step, call, from_delayed, graph_of


@dataclass(frozen=True)
class Parcels:
    """Records sorted by destination."""

    records: np.ndarray
    """int64, (records, words)."""
    bounds: np.ndarray
    """Destination d gets `records[bounds[d]:bounds[d + 1]]`."""

    def __sizeof__(self) -> int:
        return self.records.nbytes


def exchange(engine: Engine, sources: Sequence[Step], n_destinations: int) -> list[Step]:
    """For each destination, the list of its record arrays (read-only), in the sources' order."""
    if engine.client is None or n_destinations == 1 or len(sources) == 1:
        return [call(_pick, list(sources), d) for d in range(n_destinations)]

    import dask.dataframe as dd

    addresses = _addresses(n_destinations)
    frames = [call(_to_frame, source, i, addresses) for i, source in enumerate(sources)]
    nothing = Parcels(np.empty((0, 1), np.int64), np.zeros(n_destinations + 1, np.int64))
    graph = graph_of(frames)
    with dask.config.set({"dataframe.convert-string": False}):
        rows = dd.from_graph(
            graph,
            _to_frame(nothing, 0, addresses),
            (None,) * (len(frames) + 1),
            [frame.key for frame in frames],
            "parcels",
        )
        rows = rows.shuffle("address", npartitions=n_destinations, shuffle_method="p2p")
        arrived = from_delayed(rows.to_delayed())
    return [
        call(_from_frame, part, address) for part, address in zip(arrived, addresses, strict=True)
    ]


def _pick(sources: list[Parcels], destination: int) -> list[np.ndarray]:
    runs = [p.records[p.bounds[destination] : p.bounds[destination + 1]] for p in sources]
    for run in runs:
        run.flags.writeable = False
    return runs


def _addresses(n_destinations: int) -> np.ndarray:
    """For each destination, a key that Dask's hash sends to the partition of that number."""
    from dask.dataframe.shuffle import partitioning_index

    keys = np.arange(40 * n_destinations, dtype=np.float64)
    partition = np.asarray(partitioning_index(pd.DataFrame({"address": keys}), n_destinations))
    return keys[np.unique(partition, return_index=True)[1]]


def _to_frame(parcels: Parcels, source: int, addresses: np.ndarray) -> pd.DataFrame:
    words = parcels.records.shape[1]
    buffers = [None, pa.py_buffer(parcels.bounds * 8 * words), pa.py_buffer(parcels.records)]
    runs = pa.Array.from_buffers(pa.large_binary(), len(addresses), buffers)
    columns = {"address": addresses, "source": source, "words": words}
    return pd.DataFrame({**columns, "run": pd.arrays.ArrowExtensionArray(runs)}, copy=False)


def _from_frame(frame: pd.DataFrame, address: float) -> list[np.ndarray]:
    if (frame["address"] != address).any():
        raise RuntimeError("Dask's shuffle sent records to the wrong partition.")
    runs, words = pa.array(frame["run"].array), frame["words"].to_numpy()
    arrays = [
        np.frombuffer(runs[row].as_buffer(), np.int64).reshape(-1, words[row])
        for row in np.argsort(frame["source"].to_numpy())
    ]
    for array in arrays:
        array.flags.writeable = False
    return arrays
