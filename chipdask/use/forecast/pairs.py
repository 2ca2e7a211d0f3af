"""The likeliest pairs among all, silent ones included, without listing every pair."""

import heapq

import numpy as np

from chipdask.engine.compiled import kernel
from chipdask.use.outlook import HAZARD, MEAN, Prospects, Silence
from chipdask.use.outlook.leaders import Leaders, best_rows, merge_leaders


def likeliest_pairs(known: Leaders, silence: Silence, top: int, undirected: bool) -> Leaders:
    """The `top` pairs by hazard, with their expected counts as the one column of values.

    A history only raises a pair's hazard, so each leader is either among the `known`, the first of
    the shards' pairs, or among the first of all pairs taken as silent.
    """
    sender, receiver = _likeliest_silent(silence, top, undirected)
    listed = (known.sender.astype(np.int64) << 32) | known.receiver
    new = ~np.isin((sender.astype(np.int64) << 32) | receiver, listed)
    sender, receiver = sender[new], receiver[new]
    hazard, expected = (silence.of(sender, receiver, statistic) for statistic in (HAZARD, MEAN))
    return merge_leaders([known, Leaders(sender, receiver, hazard, expected[:, None])], top)


def likeliest_in_shard(prospects: Prospects, top: int) -> Leaders:
    sender, receiver, hazard = prospects.sender, prospects.receiver, prospects.statistic(HAZARD)
    rows = best_rows(sender, receiver, hazard, top)
    expected = prospects.statistic(MEAN, rows)[:, None]
    return Leaders(sender[rows], receiver[rows], hazard[rows], expected)


def _likeliest_silent(
    silence: Silence, top: int, undirected: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The senders and receivers of the `top` pairs that would lead if no pair had a history."""
    hazard, labels, factors = silence.base[..., HAZARD], silence.labels, silence.factors
    sizes = np.bincount(labels, minlength=len(hazard))
    edges = np.concatenate([[0], np.cumsum(sizes)])
    senders, receivers = (np.lexsort((-factors[:, side], labels)) for side in range(2))
    sending, receiving = factors[senders, 0], factors[receivers, 1]
    occupied = np.outer(sizes, sizes) > 0
    a, b = np.nonzero(np.triu(occupied) if undirected else occupied)
    # Each block pair off the diagonal holds a real pair at its corner, so the rest cannot matter.
    corners = hazard[a, b] * sending[edges[a]] * receiving[edges[b]]
    kept = np.argsort(-corners, kind="stable")[: top + len(hazard)]
    a, b = a[kept], b[kept]
    top = min(top, len(labels) * (len(labels) - 1))
    found = _walk(
        hazard[a, b], a, b, edges, senders, receivers, sending, receiving, top, undirected
    )
    if undirected:
        found.sort(axis=1)
    return found[:, 0], found[:, 1]


@kernel
def _walk(
    hazard: np.ndarray,
    a: np.ndarray,
    b: np.ndarray,
    edges: np.ndarray,
    senders: np.ndarray,
    receivers: np.ndarray,
    sending: np.ndarray,
    receiving: np.ndarray,
    top: int,
    undirected: bool,
) -> np.ndarray:
    """Best first from each block pair's corner: its scores fall along both rows and columns."""
    heap = [
        (-hazard[c] * (sending[edges[a[c]]] * receiving[edges[b[c]]]), edges[a[c]], edges[b[c]], c)
        for c in range(len(hazard))
    ]
    heapq.heapify(heap)
    found, count = np.empty((top, 2), np.int32), 0
    while heap and count < top:
        _, i, j, c = heapq.heappop(heap)
        if senders[i] != receivers[j]:
            found[count, 0], found[count, 1] = senders[i], receivers[j]
            count += 1
        if j + 1 < edges[b[c] + 1]:
            heapq.heappush(heap, (-hazard[c] * (sending[i] * receiving[j + 1]), i, j + 1, c))
        # Within a block of an undirected log, each row starts on the diagonal.
        slant = 1 if undirected and a[c] == b[c] else 0
        if j == (i if slant else edges[b[c]]) and i + 1 < edges[a[c] + 1]:
            score = hazard[c] * (sending[i + 1] * receiving[j + slant])
            heapq.heappush(heap, (-score, i + 1, j + slant, c))
    return found[:count]
