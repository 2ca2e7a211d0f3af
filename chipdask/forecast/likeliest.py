"""The likeliest pairs among all, silent ones included, without listing every pair.

Each of the likeliest is either among the first of the shards' pairs that have a past, or among the
first of all pairs taken as having none. Candidates for the latter come from each product in turn,
by its senders' and receivers' overall weight, and are then scored exactly. With one product that
misses nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from chipdask.engine.sorting import distinct
from chipdask.forecast import kernels
from chipdask.forecast.cascades import HAZARD, MEAN
from chipdask.forecast.expectation import Expectation, KnownPairs
from chipdask.intensity import History
from chipdask.intensity.traces import active_before, pair_keys
from chipdask.shard import Shard

SPARE_CANDIDATES = 100_000
"""What each product offers beyond the rows asked for, to be ranked with the other products'."""
SCORED_AT_ONCE = 1_000_000


@dataclass(frozen=True)
class Quota:
    top: int | None
    per_sender: int | None = None


@dataclass(frozen=True)
class RankedPairs:
    """By falling score, and by node codes among equals. Arrays have a row for each pair."""

    sender: np.ndarray
    receiver: np.ndarray
    score: np.ndarray
    values: np.ndarray
    """(rows, columns): whatever else is to be reported."""

    def __sizeof__(self) -> int:
        return sum(column.nbytes for column in vars(self).values())

    def __getitem__(self, rows: np.ndarray | slice) -> "RankedPairs":
        return RankedPairs(*(column[rows] for column in vars(self).values()))


def best_rows(
    sender: np.ndarray, receiver: np.ndarray, score: np.ndarray, quota: Quota
) -> np.ndarray:
    """The rows of the highest scores, in order."""
    rows = np.arange(len(score))
    if quota.top and not quota.per_sender and len(score) > quota.top:
        rows = np.flatnonzero(score >= np.partition(score, -quota.top)[-quota.top])
    rows = rows[np.lexsort((pair_keys(sender[rows], receiver[rows]), -score[rows]))]
    if quota.per_sender:
        order = np.argsort(sender[rows], kind="stable")
        grouped, kept = sender[rows[order]], np.ones(len(rows), bool)
        kept[order[quota.per_sender :]] = (
            grouped[quota.per_sender :] != grouped[: -quota.per_sender]
        )
        rows = rows[kept]
    return rows[: quota.top]


def merge_ranked(parts: list[RankedPairs], quota: Quota) -> RankedPairs:
    both = RankedPairs(*(np.concatenate([vars(p)[name] for p in parts]) for name in vars(parts[0])))
    return both[best_rows(both.sender, both.receiver, both.score, quota)]


def likeliest_known(
    model: Expectation, known: KnownPairs, rows: np.ndarray, factor: np.ndarray, quota: Quota
) -> RankedPairs:
    """Among some rows, by hazard, with the expected events as the one column of values."""
    sender, receiver = known.sender[rows], known.receiver[rows]
    if quota.per_sender and model.nodes.pairs.undirected:
        sender, receiver = np.append(sender, receiver), np.append(receiver, sender)
        rows, factor = np.tile(rows, 2), np.tile(factor, 2)
    return _ranked(model, sender, receiver, known.added[rows], factor, quota)


def likeliest_pairs(
    unmet: Expectation, known: RankedPairs, quota: Quota, history: History | None
) -> RankedPairs:
    """`known` is the merger of `likeliest_known` over all shards.

    Under one expectation for all, a past only raises a pair's hazard. Otherwise a `history` must
    say which of the candidates have one.
    """
    nodes, parts, more = unmet.nodes, [known[:0]], quota
    listed = np.sort(pair_keys(known.sender, known.receiver))
    if history:
        top, each = quota.top, quota.per_sender
        more = Quota(top and top + SPARE_CANDIDATES, each and 2 * each + 10)
    for keys in (_for_each_sender if quota.per_sender else _overall)(unmet, more):
        keys = distinct([keys])
        keys = keys[_places(listed, keys) < 0]
        sender, receiver = keys >> 32, keys & 0xFFFFFFFF
        real = (sender != receiver) & nodes.can_send[sender] & nodes.can_receive[receiver]
        nothing, factor = np.broadcast_to(0.0, (int(real.sum()), 4)), np.ones(real.sum())
        parts.append(_ranked(unmet, sender[real], receiver[real], nothing, factor, more))
    silent = merge_ranked(parts, more)
    if history:
        ends = np.sort([silent.sender, silent.receiver], axis=0)
        keys, places = np.unique(pair_keys(*ends), return_inverse=True)
        silent = silent[~history.add_up(_have_a_past, keys, unmet.start)[places]]
    return merge_ranked([known, silent], quota)


def _places(rising: np.ndarray, keys: np.ndarray) -> np.ndarray:
    """Where each key is, or -1."""
    places = np.searchsorted(rising, keys)
    return np.where(np.append(rising, -1)[places] == keys, places, -1)


def _have_a_past(shard: Shard, keys: np.ndarray, start: float) -> np.ndarray:
    active, found = active_before(shard, start), np.zeros(len(keys) + 1, bool)
    found[_places(keys, pair_keys(shard.low, shard.high)[active[::2] | active[1::2]])] = True
    return found[:-1]


def _ranked(
    expectation: Expectation,
    sender: np.ndarray,
    receiver: np.ndarray,
    added: np.ndarray,
    factor: np.ndarray,
    quota: Quota,
) -> RankedPairs:
    hazard = factor * (expectation.without_past(sender, receiver, HAZARD) + added[:, HAZARD])
    rows = best_rows(sender, receiver, hazard, quota)
    sender, receiver = sender[rows].astype(np.int32), receiver[rows].astype(np.int32)
    mean = factor[rows] * (expectation.without_past(sender, receiver, MEAN) + added[rows, MEAN])
    return RankedPairs(sender, receiver, hazard[rows], mean[:, None])


@dataclass(frozen=True)
class _Order:
    """Nodes by falling weight within each block, and then once more all together."""

    nodes: np.ndarray
    weights: np.ndarray
    edges: np.ndarray
    """(k + 2,)."""

    @classmethod
    def of(cls, labels: np.ndarray, k: int, weights: np.ndarray, able: np.ndarray) -> "_Order":
        overall = np.flatnonzero(able)
        overall = overall[np.argsort(-weights[overall], kind="stable")]
        nodes = np.append(overall[np.argsort(labels[overall], kind="stable")], overall)
        sizes = np.append(np.bincount(labels[overall], minlength=k), len(overall))
        return cls(nodes, weights[nodes].astype(np.float64), np.append(0, np.cumsum(sizes)))


def _products(expectation: Expectation) -> Iterator[tuple[np.ndarray, np.ndarray, _Order, _Order]]:
    """For each product and direction: the (n, 2) block pairs, their values, and both ends' order.

    The pooled block pairs are offered as one, between all nodes and all nodes.
    """
    nodes, pairs = expectation.nodes, expectation.nodes.pairs
    (this, other), (a, b, rows) = expectation.of_start(HAZARD), pairs.ordered
    blocks = np.column_stack([np.append(x, [pairs.k] * pairs.pooled) for x in (a, b)]).astype(int)
    rows = np.append(rows, [-1] * pairs.pooled).astype(int)
    for product in expectation.products:
        ends = [product.sending, product.receiving]
        weights = [own @ partner.mean(axis=0) for own, partner in (ends, ends[::-1])]
        values = this * product.by_block_pair + other * product.by_block_pair[pairs.reverse]
        for sending, receiving in [weights, weights[::-1]][: 1 + bool(other.any())]:
            senders = _Order.of(nodes.labels, pairs.k, sending, nodes.can_send)
            receivers = _Order.of(nodes.labels, pairs.k, receiving, nodes.can_receive)
            real = (np.diff(senders.edges)[blocks[:, 0]] > 0) & (
                np.diff(receivers.edges)[blocks[:, 1]] > 0
            )
            yield blocks[real], values[rows[real]], senders, receivers


def _overall(expectation: Expectation, quota: Quota) -> Iterator[np.ndarray]:
    undirected, n_nodes, keys = expectation.nodes.pairs.undirected, len(expectation.nodes), []
    # A node's pair with itself takes a place, and an undirected or a pooled pair may take two.
    n = min((quota.top or 0) * (2 + 2 * undirected) + SPARE_CANDIDATES, 2 * n_nodes**2)
    for blocks, values, senders, receivers in _products(expectation):
        (a, b), from_, to = blocks.T, senders.edges, receivers.edges
        spans = np.column_stack([from_[a], from_[a + 1], to[b], to[b + 1]])
        i, j = kernels.best_first(values, spans, senders.weights, receivers.weights, n).T
        ends = np.array([senders.nodes[i], receivers.nodes[j]])
        keys.append(pair_keys(*(np.sort(ends, axis=0) if undirected else ends)))
    yield np.concatenate([np.empty(0, np.int64), *keys])


def _for_each_sender(expectation: Expectation, quota: Quota) -> Iterator[np.ndarray]:
    """All senders of a block share its candidates."""
    nodes, k = expectation.nodes, expectation.nodes.pairs.k
    n = min(2 * (quota.per_sender or 0) + 2 + 10 * SPARE_CANDIDATES // len(nodes), 2 * len(nodes))
    candidates = [[np.empty(0, np.int64)] for _ in range(k)]
    for blocks, values, _, receivers in _products(expectation):
        first, pooled = (
            np.searchsorted(blocks[:, 0], np.arange(k + 1)),
            np.flatnonzero(blocks[:, 0] == k),
        )
        for block in range(k):
            own = np.append(np.arange(first[block], first[block + 1]), pooled)
            b = blocks[own, 1]
            spans = np.column_stack([0 * b, 0 * b + 1, receivers.edges[b], receivers.edges[b + 1]])
            found = kernels.best_first(values[own], spans, np.ones(1), receivers.weights, n)
            candidates[block].append(receivers.nodes[found[:, 1]])
    for members, lists in zip(
        np.split(nodes.members, np.cumsum(nodes.sizes)[:-1]), candidates, strict=True
    ):
        partners = np.unique(np.concatenate(lists))
        for some in np.array_split(members, 1 + len(members) * len(partners) // SCORED_AT_ONCE):
            yield pair_keys(some[:, None], partners).ravel()
