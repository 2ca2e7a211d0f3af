"""The blocks of one sharded log."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from chipdask.assign.blocks import BlockFinder, Blocks, by_falling_size
from chipdask.assign.placement import Placement, place
from chipdask.dynamics import bhm_search
from chipdask.errors import InputError, warn
from chipdask.matrix import CountMatrix, count_matrix
from chipdask.model.known_blocks import rows_of
from chipdask.model.settings import Settings
from chipdask.shard import ShardedLog

MAX_BLOCKS = 50
"""Where the rules that take one singular vector for each block stop, unless told otherwise."""
MOST_BLOCKS = 5000
"""Tables and sums have a row per block pair, which is 25 million at this k."""

HeldOutChoice = Callable[[ShardedLog, Settings, int], tuple[int, dict[str, Any]]]
"""From a log and the most blocks allowed, to the k that predicts best and the evidence."""


@dataclass
class Partitioner:
    log: ShardedLog
    best_held_out: HeldOutChoice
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

    def describe(self, labels: np.ndarray) -> Placement:
        """How sure each node's block is and how the blocks nest, for found or known labels."""
        return place(self.matrix, labels)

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
        most = min(cap := settings.max_blocks or MAX_BLOCKS, self.log.n_nodes)
        if settings.selection == "held-out":
            k, evidence = self.best_held_out(self.log, settings, most)
        elif settings.selection == "eigengap":
            k, evidence = self._finder(settings).eigengap(most)
        else:
            k, evidence = self._finder(settings).bethe_hessian(most)
        if 1 < k == cap:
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
