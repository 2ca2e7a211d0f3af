"""Everything that a fit finds. It holds nothing that grows with events or pairs."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from chipdask.checks import Checks
from chipdask.checks.activity import unix_unit
from chipdask.dynamics.rates import Rates
from chipdask.errors import InputError
from chipdask.model.settings import Settings
from chipdask.read import Clock, unit_seconds
from chipdask.shard import ShardedLog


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
        """What plain numbers count, if they look like Unix times. It only changes the wording."""
        return unix_unit(self.clock, self.start, self.end)

    @property
    def shown_clock(self) -> Clock:
        """The clock for text that people read, with the assumed unit if there is one."""
        unit = self.assumed_unit
        return replace(self.clock, seconds_per_unit=unit_seconds(unit)) if unit else self.clock


@dataclass(frozen=True)
class Result:
    settings: Settings
    log: LogFacts
    nodes: pd.DataFrame
    """Indexed by the user's id (`node`): block, sent, received, out_degree, in_degree, partners.
    With groups given by the user, `group` has their own label."""
    block_pairs: pd.DataFrame
    """A row per block pair, by sender_block then receiver_block; if undirected, only those with
    sender_block <= receiver_block. Columns: n_pairs, n_active_pairs, n_events, rate (events per
    pair and unit of time), mu, m, alpha, beta, the standard errors mu_se, m_se, alpha_se and
    beta_se, and degenerate. The reciprocal model adds m_self and m_reply. What a model does not
    estimate is NaN."""
    rates: Rates
    log_likelihood: float
    """NaN for a counts-only fit."""
    selection: dict[str, Any]
    """How k came about. `rule` is "given", "known" or one of the selections. Where there was an
    SVD: `view`, `singular_values` and `threshold` (or None). Bethe-Hessian adds `blocks_by_view`,
    and held-out likelihood `held_out`, a list of {"n_blocks", "test_log_likelihood"}."""
    checks: Checks

    @property
    def n_blocks(self) -> int:
        return self.rates.n_blocks

    @property
    def labels(self) -> np.ndarray:
        return self.nodes["block"].to_numpy()

    @property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.labels, minlength=self.n_blocks)

    def matrix(self, column: str) -> np.ndarray:
        """(k, k): one column of `block_pairs`, mirrored if the log is undirected."""
        return block_matrix(self.block_pairs, column)

    def timed_rates(self, purpose: str) -> Rates:
        """The rates, unless this is a counts-only fit, which has no decays for the `purpose`."""
        if self.settings.counts_only:
            raise InputError(f"A counts-only fit has no beta, so it cannot {purpose}; fit again.")
        return self.rates


def block_matrix(table: pd.DataFrame, column: str) -> np.ndarray:
    a, b, values = (table[name].to_numpy() for name in ("sender_block", "receiver_block", column))
    matrix = np.empty((b.max() + 1,) * 2, values.dtype)
    matrix[b, a] = values
    matrix[a, b] = values
    return matrix
