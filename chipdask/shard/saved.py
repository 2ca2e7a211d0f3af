"""Shards in a checkpoint, so that a resumed fit neither reads nor shuffles the log again.

The workers write and read the shards themselves. Loaded shards keep their files as lineage, so
the scheduler reads again whatever a dead worker held.
"""

import json
from dataclasses import fields

import numpy as np
import pandas as pd

from chipdask.engine import Engine, call
from chipdask.errors import ChipdaskError, warn
from chipdask.read import Clock, sided_ids
from chipdask.shard.layout import Shard, ShardedLog
from chipdask.store import Checkpoint

_INDEX = "shards"
_NOT_JSON = ("engine", "shards", "ids", "clock")


class _ShardLost(ChipdaskError):
    """A saved shard is absent or damaged."""


def save_shards(log: ShardedLog, checkpoint: Checkpoint) -> None:
    """Save every shard, and then the index that makes them count."""
    names = _names(len(log.shards))
    writes = [call(_save_shard, s, checkpoint, n) for s, n in zip(log.shards, names, strict=True)]
    sizes = log.engine.fetch_all(writes)
    facts = {f.name: getattr(log, f.name) for f in fields(log) if f.name not in _NOT_JSON}
    text = json.dumps({**facts, "clock": log.clock.to_dict()}, default=lambda value: value.item())
    ids = log.ids.get_level_values("node").to_numpy()
    index = {"facts": np.array([text], object), "ids": ids, "sizes": np.array(sizes)}
    if log.receiving is not None:
        index["receiving"] = log.receiving
    checkpoint.save(_INDEX, index)


def load_shards(checkpoint: Checkpoint) -> ShardedLog | None:
    """The saved log, held on the current engine, or None if any of it is absent or damaged."""
    index = checkpoint.load(_INDEX)
    if index is None:
        return None
    engine, sizes = Engine.current(), index["sizes"].tolist()
    reads = [
        call(_load_shard, checkpoint, name, size)
        for name, size in zip(_names(len(sizes)), sizes, strict=True)
    ]
    try:
        shards = engine.hold(reads)
    except _ShardLost:
        return None
    facts = json.loads(index["facts"][0])
    facts.update(clock=Clock.from_dict(facts["clock"]), warnings=tuple(facts["warnings"]))
    for message in facts["warnings"]:
        warn(message)
    ids = pd.Index(index["ids"], name="node")
    if "receiving" in index:
        ids = sided_ids(ids[~index["receiving"]], ids[index["receiving"]])
    return ShardedLog(engine, shards, ids, **facts)


def _names(n_shards: int) -> list[str]:
    # Another attempt may have had more workers, and so have cut the log another way.
    return [f"shard-{number}-of-{n_shards}" for number in range(n_shards)]


def _save_shard(shard: Shard, checkpoint: Checkpoint, name: str) -> int:
    checkpoint.save(name, {field.name: getattr(shard, field.name) for field in fields(shard)})
    return len(shard.time)


def _load_shard(checkpoint: Checkpoint, name: str, n_events: int) -> Shard:
    arrays = checkpoint.load(name)
    if arrays is None or len(arrays["time"]) != n_events:
        raise _ShardLost(f"The checkpoint lost {name} while it was in use. Run again.")
    return Shard(**arrays)
