"""Blocks and dynamics for one sharded log. Many fits share its count matrix."""

from dataclasses import dataclass, replace
from pkgutil import resolve_name
from typing import Any

import numpy as np

from chipdask.dynamics.counts import Counts
from chipdask.dynamics.estimates import Estimates, all_columns
from chipdask.engine import stage
from chipdask.errors import InputError
from chipdask.intensity import History
from chipdask.matrix import count_matrix, largest_component
from chipdask.model.histories import joined_nodes
from chipdask.model.partition import Partitioner
from chipdask.model.settings import Settings
from chipdask.model.term_files import from_tables, to_tables
from chipdask.shard import ShardedLog, events_until, keep_nodes, time_of_event

SELECTION_FRACTION = 0.2
PATIENCE = 3
"""Held-out selection stops after this many larger k have done no better."""


class Fitter(Partitioner):
    def __init__(self, log: ShardedLog) -> None:
        super().__init__(log, _best_held_out)

    def dynamics(self, labels: np.ndarray, settings: Settings) -> tuple[Counts, Estimates]:
        with stage("dynamics"):
            counts, kind = Counts.of_matrix(self.log, labels, self.matrix), settings.kind
            fit = resolve_name((settings.counts_only and kind.fit_of_counts) or kind.fit)
            estimates = fit(counts, settings.method == "paper")
            # By way of its tables, so that a saved copy agrees with it down to the rounding.
            facts, tables = to_tables(estimates.intensity)
            intensity = from_tables(kind, facts, tables.__getitem__, labels, counts.table)
            columns = all_columns(counts, estimates)
            return counts, replace(estimates, columns=columns, intensity=intensity)


def in_largest_component(log: ShardedLog, keep_start: bool, keep_end: bool) -> ShardedLog:
    """The window shrinks to the component's events, at each end that is not to be kept."""
    keep = largest_component(count_matrix(log))
    if keep.all():
        return log
    part, first, last = keep_nodes(log, keep, "outside_largest_component")
    start, end = log.start if keep_start else first, log.end if keep_end else last
    if start == end:
        raise InputError("All events of the largest component are at one instant.")
    return replace(part, start=start, end=end, resolution=min(part.resolution, end - start))


@dataclass(frozen=True)
class HeldOut:
    """A log whose last events are kept from the fit, to score it by."""

    whole: ShardedLog
    training: Fitter

    @classmethod
    def of(cls, log: ShardedLog, n_test: int) -> "HeldOut":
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
        return cls(log, Fitter(replace(training, resolution=resolution)))

    def within_largest_component(self, keep_start: bool, keep_end: bool) -> "HeldOut":
        """That of the training events. Test events are kept if both their nodes are in it."""
        training = in_largest_component(self.training.log, keep_start, False)
        kept = self.whole.ids.isin(training.ids)
        whole, _, last = keep_nodes(self.whole, kept, "outside_largest_component")
        if whole.n_events == training.n_events:
            raise InputError("No test event is within the training events' largest component.")
        whole = replace(whole, start=training.start, end=whole.end if keep_end else last)
        return HeldOut(whole, Fitter(training))

    @property
    def n_test(self) -> int:
        return self.whole.n_events - self.training.log.n_events

    def score(self, fit: Estimates) -> float:
        """The paper's score: what the test events add to the log-likelihood, for each of them."""
        intensity, before = fit.intensity, fit.log_likelihood
        if not fit.exact:
            before = intensity.log_likelihood(intensity.given(self.training.log), fit.ties_excite)
        return (
            intensity.log_likelihood(self._history(fit), fit.ties_excite) - before
        ) / self.n_test

    def predictive_score(self, fit: Estimates) -> float:
        """It does not charge the test events for the past silence of nodes that are new."""
        return fit.intensity.score(self._history(fit), np.nextafter(self.training.log.end, np.inf))

    def _history(self, fit: Estimates) -> History:
        nodes = joined_nodes(fit.intensity, self.training.log.ids, self.whole.ids)
        return fit.intensity.given(self.whole, nodes)


def _best_held_out(log: ShardedLog, settings: Settings, most: int) -> tuple[int, dict[str, Any]]:
    """Try every k to 12, and then steps of about a sixth."""
    split = HeldOut.of(log, max(1, round(SELECTION_FRACTION * log.n_events)))
    most = min(most, split.training.log.n_nodes)
    scores: dict[int, float] = {}
    k = best = 1
    while k not in scores and sum(tried > best for tried in scores) < PATIENCE:
        labels = split.training.blocks(replace(settings, n_blocks=k)).labels
        scores[k] = split.score(split.training.dynamics(labels, settings)[1])
        best, k = max(scores, key=scores.__getitem__), min(most, k + max(1, k // 6))
    rows = [{"n_blocks": k, "test_log_likelihood": score} for k, score in scores.items()]
    return best, {"held_out": rows}
