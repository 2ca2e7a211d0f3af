"""Blocks and dynamics for one sharded log. Many fits share its count matrix and its SVD."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chipdask.dynamics.counts import count_cells
from chipdask.dynamics.estimates import Estimates
from chipdask.dynamics.models import fit_dynamics, log_likelihood
from chipdask.engine import stage
from chipdask.errors import InputError
from chipdask.model.partition import Partitioner
from chipdask.model.settings import Settings
from chipdask.shard import ShardedLog, events_until, time_of_event

SELECTION_FRACTION = 0.2
PATIENCE = 3
"""Held-out selection stops after this many larger k have done no better."""


class Fitter(Partitioner):
    def __init__(self, log: ShardedLog, widest: int = 1) -> None:
        super().__init__(log, _best_held_out, widest)

    def dynamics(self, labels: np.ndarray, settings: Settings) -> Estimates:
        with stage("dynamics"):
            counts = count_cells(self.log, labels, int(labels.max()) + 1)
            how = (settings.model, settings.method, settings.counts_only)
            return fit_dynamics(self.log, labels, counts, *how)


@dataclass(frozen=True)
class HeldOut:
    """A log whose last events are kept from the fit, to score it by."""

    whole: ShardedLog
    training: Fitter

    @classmethod
    def of(cls, log: ShardedLog, n_test: int, widest: int) -> "HeldOut":
        if not 0 < n_test <= log.n_events - 2:
            raise InputError(
                f"Cannot hold out {n_test:,} of {log.n_events:,} events: at least one is needed to "
                "test on and two to train on."
            )
        end = time_of_event(log, log.n_events - n_test - 1)
        if end == log.start:
            raise InputError("All training events are at one instant; hold out fewer.")
        training = events_until(log, end)
        if training.n_events == log.n_events:
            raise InputError(
                f"The last {n_test:,} events all tie with the last training event; hold out more."
            )
        resolution = min(training.resolution, training.duration)
        return cls(log, Fitter(replace(training, resolution=resolution), widest))

    @property
    def n_test(self) -> int:
        return self.whole.n_events - self.training.log.n_events

    def score(self, labels: np.ndarray, fit: Estimates, settings: Settings) -> float:
        """The log-likelihood per test event. Nodes that are new join the largest block."""
        rows = self.training.log.ids.get_indexer(self.whole.ids)
        labels = np.where(rows >= 0, labels[rows], np.bincount(labels).argmax())
        counts = count_cells(self.whole, labels, fit.rates.n_blocks)
        value = log_likelihood(self.whole, labels, counts, fit, settings.model, settings.method)
        return (value - fit.log_likelihood) / self.n_test


def _best_held_out(log: ShardedLog, settings: Settings, most: int) -> tuple[int, dict[str, Any]]:
    """Try every k to 12, and then steps of about a sixth."""
    split = HeldOut.of(log, max(1, round(SELECTION_FRACTION * log.n_events)), min(most, 12))
    most = min(most, split.training.log.n_nodes)
    scores: dict[int, float] = {}
    k = best = 1
    while k not in scores and sum(tried > best for tried in scores) < PATIENCE:
        labels = split.training.blocks(replace(settings, n_blocks=k)).labels
        scores[k] = split.score(labels, split.training.dynamics(labels, settings), settings)
        best, k = max(scores, key=scores.__getitem__), min(most, k + max(1, k // 6))
    rows = [{"n_blocks": k, "test_log_likelihood": score} for k, score in scores.items()]
    return best, {"held_out": rows}
