"""Who is in each group: a tree from families down to blocks and their busiest members."""

from dataclasses import dataclass, field

import numpy as np

from chipdask.report.levels import FAMILIES
from chipdask.report.reading import Reading
from chipdask.report.wording import percent, several

MOST_MEMBERS = 15_000
"""About a megabyte. With thousands of blocks each names fewer members, but at least one."""
LONG_LIST = 30
"""More blocks than this are listed by branches, of which each step down has twelve times more."""
LONGEST_ID = 60
"""Where blocks are many, so that long ids cannot swell the page."""


@dataclass(frozen=True)
class Entry:
    name: str
    facts: str
    members: list[tuple[str, int]]
    parts: list["Entry"] = field(default_factory=list)
    """Its branches or blocks, the most active first."""
    n_blocks: int = 1


def entries(fit: Reading) -> list[Entry]:
    """The families, or else the blocks: in order if they are few, or from the most active down."""
    tree = _Tree(fit)
    if fit.has_families:
        return [
            tree.union(f"Family {name}", np.flatnonzero(fit.overview.of_block == family), 0)
            for family, name in enumerate(fit.overview.names)
        ]
    blocks = np.arange(fit.k)
    return tree.blocks(blocks if fit.k <= FAMILIES else tree.by_activity(blocks))


class _Tree:
    def __init__(self, fit: Reading) -> None:
        labels, k = fit.result.labels, fit.k
        self.fit, self.sizes = fit, fit.blocks.sizes
        self.shares = np.bincount(labels, fit.node_events, k) / fit.node_events.sum()
        self.unplaced = np.bincount(labels[fit.unplaced], minlength=k)
        self.receiving = ~np.isin(np.arange(k), fit.blocks.sides[0])
        self.top = 18 if k == 1 else 12 if k <= 5 else int(np.clip(MOST_MEMBERS // k, 1, 6))
        depths = (2, 3) if fit.has_families else ()
        self.steps = [fit.result.coarse_blocks(FAMILIES**depth) for depth in depths]
        self.leaders = [fit.busiest_rows(block, self.top) for block in range(k)]
        rows = np.concatenate(self.leaders)
        ids = fit.ids(rows, LONGEST_ID) if fit.has_families else fit.ids(rows)
        members = zip(ids, fit.node_events[rows].tolist(), strict=True)
        self.named = dict(zip(rows.tolist(), members, strict=True))

    def by_activity(self, blocks: np.ndarray) -> np.ndarray:
        return blocks[np.argsort(-self.shares[blocks], kind="stable")]

    def blocks(self, blocks: np.ndarray) -> list[Entry]:
        names = self.fit.blocks.names
        return [
            Entry(
                f"Group {names[block]}" if self.fit.k > 1 else "All nodes",
                self._facts([block]),
                [self.named[row] for row in self.leaders[block].tolist()],
            )
            for block in blocks.tolist()
        ]

    def union(self, name: str, blocks: np.ndarray, step: int) -> Entry:
        rows = np.concatenate([self.leaders[block] for block in blocks])
        rows = rows[np.argsort(-self.fit.node_events[rows], kind="stable")[:5]]
        members, parts = [self.named[row] for row in rows.tolist()], self._parts(name, blocks, step)
        return Entry(name, self._facts(blocks.tolist()), members, parts, len(blocks))

    def _parts(self, name: str, blocks: np.ndarray, step: int) -> list[Entry]:
        if len(blocks) <= LONG_LIST or step == len(self.steps):
            return self.blocks(self.by_activity(blocks))
        branch = self.steps[step][blocks]
        branches = [blocks[branch == number] for number in np.unique(branch)]
        if len(branches) == 1:
            return self._parts(name, blocks, step + 1)
        branches.sort(key=lambda some: -self.shares[some].sum())
        stem = f"Branch {name.split()[-1]}"
        return [
            self.union(f"{stem}.{place}", some, step + 1) if len(some) > 1 else self.blocks(some)[0]
            for place, some in enumerate(branches, 1)
        ]

    def _facts(self, blocks: list[int]) -> str:
        noun = "node"
        if self.fit.result.two_sided:
            noun = "receiver" if self.receiving[blocks[0]] else "sender"
        facts = [several(self.sizes[blocks].sum(), noun)]
        if self.fit.k > 1:
            facts.append(f"{percent(self.shares[blocks].sum())} of activity")
        if unplaced := self.unplaced[blocks].sum():
            facts.append(f"{unplaced:,} unplaced")
        return ", ".join(facts)
