"""A sharded log as a model sees it: its nodes' blocks, and the events that opened conversations."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from chipdask.dynamics.rates import Rates
from chipdask.engine import Step, call, fold, share
from chipdask.errors import InputError
from chipdask.model.result import Result
from chipdask.read import Clock
from chipdask.shard import Shard, ShardedLog
from chipdask.shard.grouping import select_events
from chipdask.use.outlook import kernels
from chipdask.use.outlook.population import Population, class_rates


def usable_rates(result: Result) -> Rates:
    """The result's rates, if they describe single pairs over time."""
    rates = result.timed_rates("forecast or score")
    if rates.merged:
        raise InputError(
            "The block Hawkes model does not tell one pair from another, so it cannot forecast or "
            "score; fit with --model reciprocal or chip."
        )
    return rates


def check_horizon(result: Result, length: float) -> None:
    """Refuse a window so far from the fitted one's scale that its counts would overflow."""
    if not length > 0:
        raise InputError(f"--horizon must be a positive length of time, not {length:g}.")
    fitted = result.log.duration
    if not 1e-18 * fitted < length < 1e6 * fitted:
        raise InputError(
            f"--horizon is {length / fitted:.0e} times the length of the fitted log "
            f"({result.log.clock.show_duration(fitted)}); check its unit."
        )


def clock_of(result: Result, clock: Clock) -> Clock:
    """A history's clock, checked against the model's, whose unit it takes if it has none."""
    result.log.clock.shift_from(clock)
    unit = clock.seconds_per_unit or result.log.clock.seconds_per_unit
    return replace(clock, seconds_per_unit=unit)


@dataclass(frozen=True)
class History:
    log: ShardedLog
    nodes: Population
    rates: Rates
    """Between the population's classes, which stand for blocks in all that is worked out."""
    adapt: bool
    """Whether to go beyond the model, with what the history shows of nodes, pairs and drift."""
    shared_labels: Step
    shared_rates: Step
    chances: list[Step]
    """For each shard, held beside it: each event's chance of having opened a conversation."""
    coverage: float = 1.0
    """The share of all pairs, silent ones included, that the shards stand for."""

    @classmethod
    def of(cls, result: Result, log: ShardedLog, adapt: bool = True) -> "History":
        usable_rates(result)
        clock_of(result, log.clock)
        nodes = Population.of(result, log.ids)
        if nodes.n_new == log.n_nodes:
            raise InputError(
                f"None of the log's {log.n_nodes:,} nodes is in the model (the log has "
                f"{str(log.ids[0])!r}, the model {str(result.nodes.index[0])!r}); check that the "
                "model is this log's, and --sender and --receiver."
            )
        rates = class_rates(result, adapt)
        labels, shared = log.engine.hold([share(nodes.labels), share(rates)])
        chances = log.engine.hold([call(_chances, shard, labels, shared) for shard in log.shards])
        return cls(log, nodes, rates, adapt, labels, shared, chances)

    def sample(self, n_events: int) -> "History":
        """Randomly drawn pairs with about this many events, or all if they have no more."""
        log, coverage = self.log, n_events / self.log.n_events
        if coverage >= 1:
            return self
        parts = zip(log.shards, self.chances, strict=True)
        joined = fold(_join, [call(_draw, shard, chances, coverage) for shard, chances in parts])
        shard, chances = log.engine.hold([joined.part("shard"), joined.part("chances")])
        return replace(self, log=replace(log, shards=[shard]), chances=[chances], coverage=coverage)

    def pair_table(self, sender: np.ndarray, receiver: np.ndarray) -> pd.DataFrame:
        """The user's ids and the blocks of pairs of codes; if undirected, the smaller id first."""
        ids, block = self.nodes.ids, self.nodes.blocks
        if self.log.undirected:
            sender, receiver = np.where(
                ids[sender] < ids[receiver], [sender, receiver], [receiver, sender]
            )
        blocks = {"sender_block": block(sender), "receiver_block": block(receiver)}
        return pd.DataFrame({"sender": ids[sender], "receiver": ids[receiver], **blocks})


def arrays_of(shard: Shard) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    return shard.low, shard.high, shard.bounds, shard.time


def ends_of(shard: Shard) -> tuple[np.ndarray, np.ndarray]:
    """The sender and the receiver of each run."""
    ends = np.column_stack([shard.low, shard.high])
    return ends.ravel(), ends[:, ::-1].ravel()


@dataclass(frozen=True)
class _Drawn:
    shard: Shard
    chances: np.ndarray


def _draw(shard: Shard, chances: np.ndarray, coverage: float) -> _Drawn:
    pairs = kernels.draw_pairs(shard.low, shard.high, coverage)
    events = np.repeat(pairs, np.diff(shard.bounds[::2]))
    return _Drawn(select_events(shard, events), chances[events])


def _join(parts: list[_Drawn]) -> _Drawn:
    low, high, counts, time = (
        np.concatenate([getattr(part.shard, name) for part in parts])
        for name in ("low", "high", "counts", "time")
    )
    bounds = np.append(0, np.cumsum(counts)).astype(np.int32)
    return _Drawn(Shard(low, high, bounds, time), np.concatenate([part.chances for part in parts]))


def _chances(shard: Shard, labels: np.ndarray, rates: Rates) -> np.ndarray:
    return kernels.opening_chances(
        *arrays_of(shard), labels, rates.mu, rates.decays, rates.own, rates.reply
    )
