"""The blocks of one sharded log."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from chipdask.assign.blocks import BlockFinder, Blocks, by_falling_size
from chipdask.assign.placement import Placement, place
from chipdask.assign.shortest import MOST_BLOCKS
from chipdask.dynamics import bhm_search
from chipdask.errors import InputError, option, warn
from chipdask.matrix import CountMatrix, count_matrix
from chipdask.model.known_blocks import rows_of
from chipdask.model.settings import Settings
from chipdask.shard import ShardedLog

MAX_BLOCKS = 50
"""Where the rules that take one singular vector for each block stop, unless told otherwise."""

HeldOutChoice = Callable[[ShardedLog, Settings, int], tuple[int, dict[str, Any]]]
"""From a log and the most blocks allowed, to the k that predicts best and the evidence."""


@dataclass
class Partitioner:
    """An answer depends on its settings alone, and never on what was asked before."""

    log: ShardedLog
    best_held_out: HeldOutChoice
    _found: dict[tuple[Any, ...], Blocks] = field(default_factory=dict, init=False)

    @cached_property
    def matrix(self) -> CountMatrix:
        return count_matrix(self.log)

    def blocks(self, settings: Settings, earlier: pd.Series | None = None) -> Blocks:
        """Labels, with `Result.selection` as their evidence. `earlier` is another fit's."""
        if earlier is not None or settings.selection == "held-out":
            return self._find(settings, self._carried(earlier))
        # Models differ in their dynamics, and most share their blocks.
        choice = (settings.n_blocks, settings.selection, settings.max_blocks, settings.local_search)
        key = (_method(settings), settings.matrix, int(settings.random_state), *choice)
        if key not in self._found:
            self._found[key] = self._find(settings, None)
        return self._found[key]

    def describe(self, labels: np.ndarray) -> Placement:
        """How sure each node's block is and how the blocks nest, for found or known labels."""
        return place(self.matrix, labels)

    def _find(self, settings: Settings, earlier: np.ndarray | None) -> Blocks:
        method, n = _method(settings), self.log.n_nodes
        binary, seed = settings.matrix == "binary", int(settings.random_state)
        finder, rule = BlockFinder(self.matrix, method, binary, seed), settings.selection
        if not isinstance(settings.n_blocks, str):
            k, evidence = int(settings.n_blocks), {"rule": "given"}
        elif rule == "description-length" and method == "robust":
            found, limited = finder.shortest(min(settings.max_blocks or n, MOST_BLOCKS), earlier)
            if limited:
                _warn_of_limit(int(found.labels.max()) + 1)
            return Blocks(found.labels, found.evidence | {"rule": rule})
        else:
            k, evidence = self._choose_k(finder, settings)
        check_blocks(k, n)
        search = method == "regular" and k > 1 and self._may_search(k, settings.local_search)
        found = finder.find(k, earlier)
        labels = found.labels
        if search:
            labels = by_falling_size(bhm_search.local_search(self.log, labels, k))
        return Blocks(labels, found.evidence | evidence)

    def _carried(self, earlier: pd.Series | None) -> np.ndarray | None:
        """Earlier labels for this log's nodes. New nodes start in their side's largest block."""
        if earlier is None:
            return None
        rows = rows_of(earlier.index, self.log.ids)
        known, labels = rows >= 0, np.zeros(len(rows), np.int32)
        if not known.any():
            return None
        labels[known] = np.unique(earlier.to_numpy()[rows[known]], return_inverse=True)[1]
        for side in (self.matrix.sides == 0, self.matrix.sides == 1):
            labels[side & ~known] = np.bincount(labels[side & known], minlength=1).argmax()
        return labels

    def _choose_k(self, finder: BlockFinder, settings: Settings) -> tuple[int, dict[str, Any]]:
        most = min(cap := settings.max_blocks or MAX_BLOCKS, self.log.n_nodes)
        rule = settings.selection
        if rule == "held-out":
            k, evidence = self.best_held_out(self.log, settings, most)
        elif rule == "eigengap":
            k, evidence = finder.eigengap(most)
        else:
            # The published methods take only a number from a rule, and find the blocks themselves.
            rule, (k, evidence) = "bethe-hessian", finder.bethe_hessian(most)
        if 1 < k == cap:
            _warn_of_limit(k)
        return k, {**evidence, "rule": rule}

    def _may_search(self, k: int, wanted: bool | None) -> bool:
        why_not = bhm_search.why_too_large(self.log, k)
        if self.matrix.two_sided:
            why_not = "The BHM's local search cannot keep two sides apart"
        if why_not and wanted:
            keep = option("local_search", False)
            raise InputError(f"{why_not}; pass {keep} to keep the spectral blocks.")
        if why_not and wanted is None:
            warn(f"{why_not}, so the blocks are spectral only.")
        return wanted is not False and not why_not


def _method(settings: Settings) -> str:
    return "regular" if settings.kind.merged else settings.method


def _warn_of_limit(k: int) -> None:
    remedy = f"; raise {option('max_blocks')}" if k < MOST_BLOCKS else ""
    warn(f"The log may have more than the {k:,} blocks allowed{remedy}.")


def check_blocks(k: int, n_nodes: int) -> None:
    if k > n_nodes:
        lower = option("n_blocks")
        raise InputError(f"Cannot find {k:,} blocks among {n_nodes:,} nodes; lower {lower}.")
    if k > MOST_BLOCKS:
        raise InputError(f"A fit takes at most {MOST_BLOCKS:,} blocks, not {k:,}.")
