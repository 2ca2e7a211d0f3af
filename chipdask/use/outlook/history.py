"""A sharded log as a model sees it: its nodes' blocks, and the events that opened conversations."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from chipdask.dynamics.rates import Rates
from chipdask.engine import Step, call, share
from chipdask.errors import InputError
from chipdask.model.result import Result
from chipdask.read import Clock
from chipdask.shard import Shard, ShardedLog
from chipdask.use.outlook import kernels

LEAST_BASELINE = 1e-10
"""Events per pair over the fitted window. A floor, so that nothing is infinitely surprising."""


def usable_rates(result: Result) -> Rates:
    """The result's rates, if they describe single pairs over time."""
    rates = result.timed_rates("forecast or score")
    if rates.merged:
        raise InputError(
            "The block Hawkes model does not tell one pair from another, so it cannot forecast or "
            "score; fit with --model reciprocal or chip."
        )
    return rates


def clock_of(result: Result, clock: Clock) -> Clock:
    """A history's clock, checked against the model's, whose unit it takes if it has none."""
    result.log.clock.shift_from(clock)
    unit = clock.seconds_per_unit or result.log.clock.seconds_per_unit
    return replace(clock, seconds_per_unit=unit)


@dataclass(frozen=True)
class Population:
    """The log's nodes in the order of their codes, then those that only the model knows."""

    ids: pd.Index
    labels: np.ndarray
    n_blocks: int
    n_new: int
    """How many the model has not seen. They are in its largest block."""

    @classmethod
    def of(cls, result: Result, ids: pd.Index) -> "Population":
        fitted = result.nodes.index
        if pd.api.types.is_integer_dtype(fitted) != pd.api.types.is_integer_dtype(ids):
            fitted, ids = fitted.astype(str), ids.astype(str)
        rows = fitted.get_indexer(ids)
        absent = np.ones(len(fitted), bool)
        absent[rows[rows >= 0]] = False
        labels = np.where(rows >= 0, result.labels[rows], result.sizes.argmax())
        return cls(
            ids.append(fitted[absent]) if absent.any() else ids,
            np.concatenate([labels, result.labels[absent]]).astype(np.int32),
            result.n_blocks,
            int((rows < 0).sum()),
        )

    def by_block(self, values: np.ndarray | None = None) -> np.ndarray:
        """The sum of a value of each node, or the number of nodes, in each block."""
        return np.bincount(self.labels, values, self.n_blocks).astype(np.float64)


@dataclass(frozen=True)
class History:
    log: ShardedLog
    nodes: Population
    rates: Rates
    shared_labels: Step
    shared_rates: Step
    chances: list[Step]
    """For each shard, held beside it: each event's chance of having opened a conversation."""

    @classmethod
    def of(cls, result: Result, log: ShardedLog) -> "History":
        rates = usable_rates(result)
        clock_of(result, log.clock)
        nodes = Population.of(result, log.ids)
        if nodes.n_new == log.n_nodes:
            raise InputError(
                f"None of the log's {log.n_nodes:,} nodes is in the model (the log has "
                f"{str(log.ids[0])!r}, the model {str(result.nodes.index[0])!r}); check that the "
                "model is this log's, and --sender and --receiver."
            )
        # One layout for every model, so that each kernel is compiled once.
        mu, decays, own, reply = (
            np.require(array, np.float64, ["C", "W"])
            for array in (rates.mu, rates.decays, rates.own, rates.reply)
        )
        mu = np.maximum(mu, LEAST_BASELINE / result.log.duration)
        rates = Rates(mu, decays, own, reply, rates.undirected)
        labels, shared = log.engine.hold([share(nodes.labels), share(rates)])
        chances = log.engine.hold([call(_chances, shard, labels, shared) for shard in log.shards])
        return cls(log, nodes, rates, labels, shared, chances)

    def pair_table(self, sender: np.ndarray, receiver: np.ndarray) -> pd.DataFrame:
        """The user's ids and the blocks of pairs of codes; if undirected, the smaller id first."""
        ids, labels = self.nodes.ids, self.nodes.labels.astype(np.int64)
        if self.log.undirected:
            sender, receiver = np.where(
                ids[sender] < ids[receiver], [sender, receiver], [receiver, sender]
            )
        blocks = {"sender_block": labels[sender], "receiver_block": labels[receiver]}
        return pd.DataFrame({"sender": ids[sender], "receiver": ids[receiver], **blocks})


def arrays_of(shard: Shard) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    return shard.low, shard.high, shard.bounds, shard.time


def ends_of(shard: Shard) -> tuple[np.ndarray, np.ndarray]:
    """The sender and the receiver of each run."""
    ends = np.column_stack([shard.low, shard.high])
    return ends.ravel(), ends[:, ::-1].ravel()


def _chances(shard: Shard, labels: np.ndarray, rates: Rates) -> np.ndarray:
    return kernels.opening_chances(
        *arrays_of(shard), labels, rates.mu, rates.decays, rates.own, rates.reply
    )
