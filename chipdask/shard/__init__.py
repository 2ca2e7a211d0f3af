"""The log as shards: compact arrays on the workers, sorted by pair and time."""

from chipdask.shard.build import shard_log
from chipdask.shard.layout import Shard, ShardedLog
from chipdask.shard.subsets import events_until, keep_nodes, time_of_event

__all__ = ["Shard", "ShardedLog", "events_until", "keep_nodes", "shard_log", "time_of_event"]
