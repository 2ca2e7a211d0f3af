"""What an intensity expects of one window, for every pair. Forecasts and scores both start here.

A pair's statistics have two parts. One is what it would have with no past, a sum of products that
needs no list of pairs. The other is what its own past adds, which a pass over the shards gives.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from chipdask.errors import warn
from chipdask.forecast import kernels
from chipdask.forecast.cascades import Cascades
from chipdask.intensity import Nodes, Product, Window
from chipdask.intensity.branching import MOST_GROWTH
from chipdask.intensity.term import FollowUps
from chipdask.intensity.traces import Slots, reverse, run_ends, slices
from chipdask.shard import Shard


@dataclass(frozen=True)
class Bank:
    """All that depends on a pair's traces at one set of decays."""

    decays: np.ndarray
    """(block pairs or 1, decays)."""
    follow_ups: list[FollowUps] = field(default_factory=list)
    returns: list[np.ndarray] = field(default_factory=list)


@dataclass(frozen=True)
class KnownPairs:
    """Some pairs of a shard. Each array has a row for each run that is a pair of the model's."""

    shard: Shard
    runs: np.ndarray
    """Their numbers in `shard`."""
    sender: np.ndarray
    receiver: np.ndarray
    block_pair: np.ndarray
    added: np.ndarray
    """(runs, 4): what the pair's past adds to each statistic."""

    def between(self, start: float, stop: float) -> np.ndarray:
        """Their events from `start` up to but not including `stop`, on the warped clock."""
        return (_run_traces(self.shard, stop) - _run_traces(self.shard, start))[self.runs, 0]


@dataclass(frozen=True, eq=False)
class Expectation:
    nodes: Nodes
    start: float
    length: float
    """On the warped clock. Events at `start` are in the window, and not in its past."""
    products: list[Product]
    banks: list[Bank]
    cascades: Cascades

    @classmethod
    def of(cls, window: Window) -> "Expectation":
        nodes, start, length = window.history.nodes, window.start, window.length
        banks: dict[bytes, Bank] = {}
        products = []
        for term in window.terms:
            starts = term.starts(window)
            products += starts.products
            for decays, per_trace in starts.returns:
                banks.setdefault(decays.tobytes(), Bank(decays[None])).returns.append(per_trace)
            if found := term.follow_ups(nodes):
                banks.setdefault(found.decays.tobytes(), Bank(found.decays)).follow_ups.append(
                    found
                )
        decays, weights = (np.empty((nodes.pairs.n_rows, *shape, 0)) for shape in ((), (2,)))
        for bank in banks.values():
            each = np.zeros((len(weights), 2, bank.decays.shape[1]))
            decays = np.hstack([decays, each[:, 0] + bank.decays])
            weights = np.dstack([weights, sum((f.weights for f in bank.follow_ups), each)])
        cascades = Cascades.of(nodes.pairs, decays, weights, length, window.history.log.engine)
        if cascades.held:
            warn(
                "Some of the model's bursts would keep growing over this window, so they are held "
                f"at {np.exp(MOST_GROWTH):.0f} times their start; prefer a shorter one."
            )
        return cls(nodes.without_ids(), start, length, products, list(banks.values()), cascades)

    def of_start(self, statistic: int) -> np.ndarray:
        """(2, block pairs): what one conversation adds to its own direction, and to the other."""
        return self.cascades.of_start[self.cascades.kind, :, statistic].T

    def without_past(self, sender: np.ndarray, receiver: np.ndarray, statistic: int) -> np.ndarray:
        """A statistic of pairs, as if they had had no events."""
        row, found = self.nodes.rows(sender, receiver), np.zeros(len(sender))
        sender, receiver = np.array(sender, np.int32), np.array(receiver, np.int32)
        this, other = self.of_start(statistic)
        for product in self.products:
            ends = product.sending, product.receiving
            kernels.add_products(
                sender, receiver, (this * product.by_block_pair)[row], *ends, found
            )
            if other.any():
                back = other * product.by_block_pair[self.nodes.pairs.reverse]
                kernels.add_products(receiver, sender, back[row], *ends, found)
        return found

    def starts(self) -> np.ndarray:
        """(block pairs,): the conversations that need no past."""
        sums = (
            p.by_block_pair * self.nodes.pair_sums(p.sending, p.receiving) for p in self.products
        )
        return sum(sums, np.zeros(self.nodes.pairs.n_rows))

    def block_pairs_without_past(self) -> np.ndarray:
        """(block pairs, 4): the sums of `without_past` over each block pair's pairs."""
        nodes, of_start, starts = (
            self.nodes,
            self.cascades.of_start[self.cascades.kind],
            self.starts(),
        )
        back = starts[nodes.pairs.reverse] * (not nodes.pairs.undirected)
        return of_start[:, 0] * starts[:, None] + of_start[:, 1] * back[:, None]

    def nodes_without_past(self, statistic: int) -> np.ndarray:
        """(2, nodes): those sums over the pairs that each node sends in, and receives in.

        In an undirected log, each of the two is the sum over all the node's pairs.
        """
        nodes, pairs = self.nodes, self.nodes.pairs
        this, other = self.of_start(statistic)
        sums = np.zeros((2, len(nodes)))
        for product in self.products:
            ends, by_row = (product.sending, product.receiving), product.by_block_pair
            for values, (u, v) in (
                (this * by_row, ends),
                (other * by_row[pairs.reverse], ends[::-1]),
            ):
                itself = values[pairs.inside][nodes.labels] * np.vecdot(u, v)
                for side, (own, partner) in enumerate(((u, v), (v, u))):
                    partners = pairs.times(
                        values[pairs.reverse] if side else values, nodes.by_block(partner)
                    )
                    sums[side] += np.vecdot(own, partners[nodes.labels]) - itself
        return np.maximum(sums, 0)

    def known_pairs(self, shard: Shard) -> Iterator[KnownPairs]:
        """The pairs of a shard whose times are on the warped clock, some at a time."""
        nodes, cascades = self.nodes, self.cascades
        for some in slices(shard):
            sender, receiver = run_ends(some)
            row, added, first = (
                nodes.pairs.of_runs(some, nodes.labels),
                np.zeros((len(sender), 4)),
                0,
            )
            for bank in self.banks:
                own, back = self._traces(some, row, bank)
                of_child = cascades.of_child[:, :, first : first + bank.decays.shape[1]].copy()
                first += bank.decays.shape[1]
                for found in bank.follow_ups:
                    factor = np.ones(len(row)) if found.factors is None else found.factors[sender]
                    given = (factor / (1 + nodes.pairs.undirected), np.array(found.weights))
                    kernels.add_children(own, back, row, *given, cascades.kind, of_child, added)
                for per_trace in bank.returns:
                    given = (cascades.kind, cascades.of_start)
                    kernels.add_returns(own, back, sender, row, per_trace, *given, added)
            one_way = nodes.pairs.undirected or nodes.receiving is not None
            runs = np.arange(0, len(row), 1 + one_way)
            yield KnownPairs(
                some, runs, *(x[:: 1 + one_way] for x in (sender, receiver, row, added))
            )

    def _traces(self, shard: Shard, row: np.ndarray, bank: Bank) -> tuple[np.ndarray, np.ndarray]:
        """Of each run, and of its reverse at the run's own decays."""
        pairs, decays, runs = self.nodes.pairs, bank.decays, np.arange(len(row))
        slots = Slots.once(row, self.start)
        own = slots.deposit(shard, runs, decays)
        if pairs.undirected:
            return own + reverse(own), np.zeros_like(own)
        replies = any(found.weights[:, 1].any() for found in bank.follow_ups)
        if replies and len(decays) > 1 and (decays != decays[pairs.reverse]).any():
            return own, slots.deposit(shard, runs ^ 1, decays)
        return own, reverse(own)


def _run_traces(shard: Shard, time: float) -> np.ndarray:
    runs = np.arange(2 * len(shard.low))
    return Slots.once(0 * runs, time).deposit(shard, runs, np.empty(0))
