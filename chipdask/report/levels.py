"""Blocks, or the families (groups of groups) that stand for them where they are many."""

import string
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from chipdask.intensity.block_pairs import ENDS
from chipdask.model.result import Result
from chipdask.report.wording import as_typed

SHORT_NAME = 14
FAMILIES = 12
MOST_BLOCKS = 40
"""A page with more blocks opens on their families."""
_AVERAGED = ("m", "m_self", "m_reply", "misfit", "alpha", "beta", "delay")


@dataclass(frozen=True)
class Level:
    """A division of the nodes into parts that are unions of blocks."""

    result: Result
    noun: str
    names: list[str]
    of_block: np.ndarray
    """(blocks,): each one's part."""

    @classmethod
    def of_blocks(cls, result: Result) -> "Level":
        """Each is named by its number, or by the user's own name for it."""
        names = [str(block) for block in range(result.n_blocks)]
        if "group" in result.nodes:
            firsts = result.nodes.drop_duplicates("block")
            for block, name in firsts[["block", "group"]].to_numpy(object):
                names[block] = as_typed(name)
        return cls(result, "group", names, np.arange(result.n_blocks))

    @classmethod
    def of_families(cls, result: Result) -> "Level":
        """They are lettered by falling size, as `coarsen` numbers them."""
        family = result.coarse_blocks(FAMILIES)
        rank = np.argsort(np.argsort(-np.bincount(family, result.sizes), kind="stable"))
        return cls(result, "family", list(string.ascii_uppercase[: len(rank)]), rank[family])

    @property
    def k(self) -> int:
        return len(self.names)

    @cached_property
    def labels(self) -> np.ndarray:
        return self.of_block[self.result.labels]

    @cached_property
    def sizes(self) -> np.ndarray:
        return np.bincount(self.labels, minlength=self.k)

    @cached_property
    def sides(self) -> tuple[np.ndarray, np.ndarray]:
        """The parts that can send, and those that can receive."""
        if not self.result.two_sided:
            return np.arange(self.k), np.arange(self.k)
        receiving = self.result.nodes.index.get_level_values("side") == "receiver"
        return np.unique(self.labels[~receiving]), np.unique(self.labels[receiving])

    @cached_property
    def short_names(self) -> list[str]:
        """Long names lose their middle, as they often differ only at the end."""
        half = SHORT_NAME // 2
        return [
            n if len(n) <= SHORT_NAME else f"{n[:half]}\u2026{n[1 - half :]}" for n in self.names
        ]

    def link(self, a: int, b: int) -> str:
        """A pair of parts in a few characters."""
        if self.k == 1:
            return "all pairs"
        if a == b:
            return f"within {self.short_names[a]}"
        arrow = "\u2194" if self.result.undirected else "\u2192"
        return f"{self.short_names[a]} {arrow} {self.short_names[b]}"

    def phrase(self, a: int, b: int) -> str:
        """A block pair as part of a sentence."""
        names = self.names
        if a == b:
            return f"within group {names[a]}"
        if self.result.undirected:
            return f"between groups {names[a]} and {names[b]}"
        return f"from group {names[a]} to group {names[b]}"

    def square(self, pairs: pd.DataFrame, name: str) -> np.ndarray:
        """(k, k): a column of the block pairs, or NaN. That of families is a sum for events, a mean
        over node pairs for rates, and otherwise a mean over events."""
        values, events = pairs[name].to_numpy(np.float64), pairs["n_events"].to_numpy()
        if self.k == len(self.of_block):
            a, b = (pairs[end].to_numpy() for end in ENDS)
            square = np.full((self.k, self.k), np.nan)
            # The parameters of a block pair with no events are placeholders, not findings.
            square[a, b] = np.where((events > 0) | (name in ("n_events", "rate")), values, np.nan)
            if self.result.undirected:
                square[b, a] = square[a, b]
            return square
        with np.errstate(divide="ignore", invalid="ignore"):
            if name in _AVERAGED:
                weights = events * np.isfinite(values)
                weighted = np.where(weights > 0, weights * values, 0)
                return self._sums(pairs, weighted) / self._sums(pairs, weights)
            n_pairs = np.outer(self.sizes, self.sizes) - np.diag(self.sizes)
            halved = 1 + np.eye(self.k) * self.result.undirected
            if name == "mu":
                rest = 0.0 if self.result.pooled is None else self.result.pooled["mu"].iloc[0]
                own = self._sums(pairs, (values - rest) * pairs["n_pairs"].to_numpy())
                return rest + own * halved / n_pairs
            # Pooled block pairs have no row, but the binned matrix holds all events, both ways.
            cells = self.result.checks.count_matrix
            counts = self._sums(cells, cells["n_events"].to_numpy(), mirrored=False)
            return counts / (halved if name == "n_events" else n_pairs * self.result.log.duration)

    def _sums(self, table: pd.DataFrame, values: np.ndarray, mirrored: bool = True) -> np.ndarray:
        a, b = self.of_block[table[ENDS].to_numpy().T]
        sums = np.bincount(a * self.k + b, values, self.k**2).reshape(self.k, self.k)
        return (
            sums + sums.T - np.diag(sums.diagonal()) if mirrored & self.result.undirected else sums
        )
