"""Blocks and dynamics for one sharded log. Many fits share its count matrix and its SVD."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from chipdask.assign.blocks import BlockFinder, Blocks, by_falling_size
from chipdask.dynamics import bhm_search
from chipdask.dynamics.counts import count_cells
from chipdask.dynamics.estimates import Estimates
from chipdask.dynamics.models import fit_dynamics, log_likelihood
from chipdask.engine import stage
from chipdask.errors import InputError, warn
from chipdask.matrix import CountMatrix, count_matrix
from chipdask.model.known_blocks import rows_of
from chipdask.model.settings import Settings
from chipdask.shard import ShardedLog, events_until, time_of_event

SELECTION_FRACTION = 0.2
PATIENCE = 3
"""Held-out selection stops after this many larger k have done no better."""
MOST_BLOCKS = 5000
"""Tables and sums have a row per block pair, which is 25 million at this k."""


@dataclass
class Fitter:
    log: ShardedLog
    widest: int = 1
    """The largest k that will be asked for."""
    _finders: dict[str, BlockFinder] = field(default_factory=dict)

    @cached_property
    def matrix(self) -> CountMatrix:
        return count_matrix(self.log)

    def blocks(self, settings: Settings, earlier: pd.Series | None = None) -> Blocks:
        """Labels, with `Result.selection` as their evidence. `earlier` is another fit's."""
        if isinstance(settings.n_blocks, str):
            k, evidence = self._choose_k(settings)
        else:
            k, evidence = int(settings.n_blocks), {"rule": "given"}
        check_blocks(k, self.log.n_nodes)
        if k == 1:
            return Blocks(np.zeros(self.log.n_nodes, np.int32), evidence)
        search = settings.model == "bhm" and self._may_search(k, settings.local_search)
        found = self._finder(settings).find(k, self._carried(earlier, k))
        labels = found.labels
        if search:
            labels = by_falling_size(bhm_search.local_search(self.log, labels, k), k)
        return Blocks(labels, found.evidence | evidence)

    def dynamics(self, labels: np.ndarray, settings: Settings) -> Estimates:
        with stage("dynamics"):
            counts = count_cells(self.log, labels, int(labels.max()) + 1)
            how = (settings.model, settings.method, settings.counts_only)
            return fit_dynamics(self.log, labels, counts, *how)

    def forget_spectra(self) -> None:
        """Free the workers' memory of the singular vectors."""
        self._finders.clear()

    def _finder(self, settings: Settings) -> BlockFinder:
        method = "regular" if settings.model == "bhm" else settings.method
        if method not in self._finders:
            binary, widest = settings.matrix == "binary", min(self.widest, self.log.n_nodes)
            finder = BlockFinder(self.matrix, method, binary, int(settings.random_state), widest)
            self._finders[method] = finder
        return self._finders[method]

    def _carried(self, earlier: pd.Series | None, k: int) -> np.ndarray | None:
        """Earlier labels for this log's nodes, if they make exactly k blocks of them."""
        if earlier is None:
            return None
        rows = rows_of(earlier.index, self.log.ids)
        known = rows >= 0
        blocks, codes = np.unique(earlier.to_numpy()[rows[known]], return_inverse=True)
        if len(blocks) != k:
            return None
        labels = np.full(len(rows), np.bincount(codes).argmax(), np.int32)
        labels[known] = codes
        return labels

    def _choose_k(self, settings: Settings) -> tuple[int, dict[str, Any]]:
        most = min(int(settings.max_blocks), self.log.n_nodes)
        if settings.selection == "held-out":
            k, evidence = _best_held_out(self.log, settings, most)
        elif settings.selection == "eigengap":
            k, evidence = self._finder(settings).eigengap(most)
        else:
            k, evidence = self._finder(settings).bethe_hessian(most)
        if 1 < k == settings.max_blocks:
            message = f"The log may have more than the {k} blocks allowed; raise --max-blocks."
            warn(message)
        return k, {**evidence, "rule": settings.selection}

    def _may_search(self, k: int, wanted: bool | None) -> bool:
        why_not = bhm_search.why_too_large(self.log, k)
        if why_not and wanted:
            raise InputError(f"{why_not}; pass --no-local-search to keep the spectral blocks.")
        if why_not and wanted is None:
            warn(f"{why_not}, so the blocks are spectral only.")
        return wanted is not False and not why_not


def check_blocks(k: int, n_nodes: int) -> None:
    if k > n_nodes:
        raise InputError(f"Cannot find {k:,} blocks among {n_nodes:,} nodes; lower --blocks.")
    if k > MOST_BLOCKS:
        raise InputError(f"A fit takes at most {MOST_BLOCKS:,} blocks, not {k:,}.")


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
