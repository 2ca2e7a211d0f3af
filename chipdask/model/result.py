"""Everything that a fit finds. It holds nothing that grows with events or pairs."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd

from chipdask.assign.hierarchy import coarse_blocks
from chipdask.checks import Checks
from chipdask.errors import InputError, option
from chipdask.intensity import Intensity
from chipdask.intensity.block_pairs import ENDS
from chipdask.intensity.rhythm import assumed_unit, with_assumed_unit
from chipdask.model.settings import Settings
from chipdask.read import Clock
from chipdask.settings import check_count
from chipdask.shard import ShardedLog
from chipdask.simulation import Simulation, World


@dataclass(frozen=True)
class LogFacts:
    """What a `ShardedLog` says of the fitted events, without the events."""

    n_events: int
    n_pairs: int
    clock: Clock
    start: float
    end: float
    resolution: float
    dropped: dict[str, int]
    warnings: tuple[str, ...]
    source: dict[str, Any]

    @classmethod
    def of(cls, log: ShardedLog) -> "LogFacts":
        return cls(**{field.name: getattr(log, field.name) for field in fields(cls)})

    @property
    def duration(self) -> float:
        return self.end - self.start

    @property
    def assumed_unit(self) -> str | None:
        """What plain numbers count, if they look like Unix times."""
        return assumed_unit(self.clock, self.start, self.end)

    @property
    def shown_clock(self) -> Clock:
        """The clock for text that people read, with the assumed unit if there is one."""
        return with_assumed_unit(self.clock, self.start, self.end)


@dataclass(frozen=True)
class Result:
    settings: Settings
    log: LogFacts
    nodes: pd.DataFrame
    """Indexed by the user's id, and in a two-sided log by side too."""
    block_pairs: pd.DataFrame
    """A row per block pair that is not pooled, by sender_block then receiver_block; if undirected,
    only those with sender_block <= receiver_block. docs/result-format.md has both tables'
    columns."""
    intensity: Intensity
    log_likelihood: float
    """NaN for a counts-only fit."""
    selection: dict[str, Any]
    """How k came about. `rule` is "given", "known" or one of the selections. Where there was an
    SVD: `view`, `singular_values` and `threshold` (or None). Bethe-Hessian adds `blocks_by_view`,
    and held-out likelihood `held_out`, a list of {"n_blocks", "test_log_likelihood"}."""
    checks: Checks
    merges: pd.DataFrame
    """`kept` and `absorbed` blocks, in the order in which groups of groups form."""
    pooled: pd.DataFrame | None = None
    """With many blocks: one row like those of `block_pairs`, for all that it leaves out."""
    causes: pd.DataFrame | None = None
    """With the rows of `block_pairs`: the share of events owed to each cause."""
    notes: tuple[str, ...] = ()
    """Sentences on what the fit assumed or switched off."""

    @property
    def n_blocks(self) -> int:
        return self.intensity.pairs.k

    @property
    def undirected(self) -> bool:
        return self.intensity.pairs.undirected

    @property
    def two_sided(self) -> bool:
        return isinstance(self.nodes.index, pd.MultiIndex)

    @property
    def labels(self) -> np.ndarray:
        return self.nodes["block"].to_numpy()

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.labels, minlength=self.n_blocks)

    def by_row(self, column: str) -> np.ndarray:
        """A column of `block_pairs` by the intensity's rows. It is 0 for sides that cannot meet."""
        pairs, values = self.intensity.pairs, self.block_pairs[column].to_numpy()
        found = np.zeros(pairs.n_rows, values.dtype)
        found[pairs.rows(*self.block_pairs[ENDS].to_numpy().T)] = values
        if self.pooled is not None:
            found[-1] = self.pooled[column].iloc[0]
        return found

    def matrix(self, column: str) -> np.ndarray:
        """(k, k): one column, mirrored if the log is undirected. Pooled block pairs all have their
        one row's value, which for a count is their total."""
        return self.intensity.pairs.square(self.by_row(column))

    def overall_causes(self) -> pd.Series:
        """The share of events owed to each cause, over the block pairs that are not pooled."""
        assert self.causes is not None
        events = self.block_pairs["n_events"].to_numpy()
        return self.causes.drop(columns=ENDS).T @ (events / max(events.sum(), 1))

    def coarse_blocks(self, n_blocks: int) -> np.ndarray:
        """(k,): each block's group, among that many groups of groups."""
        check_count("The number of groups (n_blocks)", n_blocks)
        return coarse_blocks(self.merges.to_numpy(), n_blocks)

    def timed(self, purpose: str) -> Intensity:
        """The intensity, unless this is a counts-only fit, which has no decays for the
        `purpose`."""
        if not self.intensity.timed:
            raise InputError(f"A counts-only fit has no beta, so it cannot {purpose}; fit again.")
        return self.intensity

    def of_pairs(self, purpose: str) -> Intensity:
        """The intensity, if it describes single pairs over time."""
        if self.timed(purpose).unit == "block_pair":
            raise InputError(
                f"The block Hawkes model does not tell one pair from another, so it cannot "
                f"{purpose}; fit with {option('model', 'adaptive')}, reciprocal or chip."
            )
        return self.intensity

    def simulation(self, duration: Any, seed: int) -> Simulation:
        """Over the fitted nodes and from the fitted start, by default for as long."""
        intensity, log = self.timed("simulate"), self.log
        length = log.duration if duration is None else log.shown_clock.duration(duration)
        nodes, warp = intensity.nodes(self.nodes.index), intensity.rhythm.warp(log.clock, log.start)
        busiest = self.nodes["sent"].max() * max(length / log.duration, 1)
        world = World(intensity.terms, nodes.without_ids(), length, log.start, warp, busiest)
        return Simulation(self.nodes["block"].copy(), world, seed, log.clock)


def merge_table(merges: np.ndarray) -> pd.DataFrame:
    return pd.DataFrame(np.reshape(merges, (-1, 2)), columns=["kept", "absorbed"], dtype=np.int64)
