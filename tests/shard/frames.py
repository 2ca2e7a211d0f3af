"""Small random logs, and the way from shards back to a plain table."""

import warnings
from itertools import pairwise

import dask
import numpy as np
import pandas as pd
import pyarrow as pa

from chipdask.errors import DataWarning
from chipdask.read import Batch, Clock, EventLog
from chipdask.shard import shard_log

COLUMNS = ["sender", "receiver", "time"]
ID_KINDS = {
    "small": lambda rng, n: np.arange(n),
    "spread": lambda rng, n: rng.choice(2**32, n, replace=False),
    "huge": lambda rng, n: 2**63 - 1 - np.arange(n),
    "negative": lambda rng, n: np.arange(n) - n // 2,
    "extreme": lambda rng, n: np.resize([-(2**63), -(2**62) - 9, 2**32 - 9], n) + np.arange(n),
    "text": lambda rng, n: np.array([f"{'é' * (i % 11)}{i}@example.org" for i in range(n)]),
    "numerals": lambda rng, n: np.array(
        ["7", "007", "-7", "-0", "0", "+7", "7.0", " 7", str(2**63), str(2**63 - 1), "-", "9" * 30]
        + [str(100 + i) for i in range(n)]
    )[:n],
}


def random_frame(seed, kind="small", n_nodes=30, n_events=600):
    """Unsorted rows with ties, duplicates and a few very busy pairs, and no self-loop."""
    rng = np.random.default_rng(seed)
    ids = ID_KINDS[kind](rng, n_nodes)
    sender = (n_nodes * rng.random(n_events) ** 4).astype(int)
    receiver = (sender + 1 + ((n_nodes - 1) * rng.random(n_events) ** 4).astype(int)) % n_nodes
    time = rng.integers(0, 300, n_events) / 4
    return pd.DataFrame({"sender": ids[sender], "receiver": ids[receiver], "time": time})


def batch_of(frame):
    ends = [
        frame[end].to_numpy(np.int64)
        if frame[end].dtype.kind == "i"
        else pa.array(frame[end].tolist(), pa.string())
        for end in COLUMNS[:2]
    ]
    return Batch(
        *ends, frame["time"].to_numpy(np.float64), {}, np.array(frame.get("count", []), float)
    )


def sharded(frame, parts=1, undirected=False, **options):
    """Shards of a frame that is handed over in so many batches, with no reader in between."""
    edges = np.linspace(0, len(frame), parts + 1).astype(int)
    return sharded_batches(
        [batch_of(frame.iloc[a:b]) for a, b in pairwise(edges)], undirected, **options
    )


def sharded_batches(batches, undirected=False, **options):
    parts = tuple(dask.delayed(lambda batch=batch: batch)() for batch in batches)
    events = EventLog(parts, sum(map(len, batches)), Clock(0, False, None), **options)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        return shard_log(events, undirected)


def events_of(log):
    """Every event of the shards, in the shards' own order."""
    tables = []
    for shard in log.engine.fetch_all(log.shards):
        ends, runs = np.column_stack([shard.low, shard.high]), shard.lengths.ravel()
        sender, receiver = (np.repeat(e.ravel(), runs) for e in (ends, ends[:, ::-1]))
        nodes = log.ids.get_level_values("node")
        table = pd.DataFrame(
            {"sender": nodes[sender], "receiver": nodes[receiver], "time": shard.time}
        )
        tables.append(expanded(table.assign(count=shard.count)) if len(shard.count) else table)
    return pd.concat(tables)


def expanded(frame):
    """A row for each event of a frame with counts."""
    return frame.iloc[np.repeat(np.arange(len(frame)), frame["count"].astype(int))][COLUMNS]


def rows(frame, undirected=False):
    """A frame's events in a form that compares equal whatever their order."""
    events = zip(*(frame[column].tolist() for column in COLUMNS), strict=True)
    return sorted((*sorted(e[:2]), e[2]) if undirected else e for e in events)


def dense_counts(frame, ids, undirected=False):
    counts = frame.groupby(["sender", "receiver"]).size().unstack(fill_value=0)
    counts = counts.reindex(index=ids, columns=ids, fill_value=0).to_numpy(np.float64)
    return counts + counts.T if undirected else counts
