"""Drawing the adaptive model, whose receivers depend on every earlier event, in time order.

When an event is born, so are the times and senders of its children. Each waits in a heap, and picks
its receiver when its time comes, by drawing an earlier event in proportion to its faded weight.
"""

import heapq
from typing import NamedTuple

import numpy as np

from chipdask.engine.compiled import kernel
from chipdask.intensity import Events, Nodes, Term
from chipdask.intensity.block_pairs import Index, row_of
from chipdask.intensity.terms import new_contacts, returns
from chipdask.intensity.terms.excitation import Excitation
from chipdask.intensity.terms.opening import Opening
from chipdask.simulation.event_lists import Lists, add_event, empty_lists, pick_event

FIRST_ROOM = 100_000
"""Events. A draw that outgrows its room starts again, with the same seed and four times as much."""
DAMPING = 0.2
SAME_PAIR, PARTNER, ANYONE = range(3)
_LEAST_TRACES = (0.0, returns.LEAST_TRACE, new_contacts.LEAST_TRACE)


class Model(NamedTuple):
    """The terms as arrays. Those of the openings have a row for each."""

    table: Index
    labels: np.ndarray
    pair_decays: np.ndarray
    pair_weights: np.ndarray
    decays: np.ndarray
    kinds: np.ndarray
    banks: np.ndarray
    """(openings, 3, decays), cumulative over the decays."""
    mixtures: np.ndarray
    """Cumulative."""
    factors: np.ndarray
    senders: np.ndarray
    """The factors of those who can send, cumulative, over their number."""
    receivers: np.ndarray
    density: np.ndarray
    block_of: np.ndarray
    totals: np.ndarray
    trusted: np.ndarray
    """The trusted receivers, block after block."""
    first_trusted: np.ndarray


def draw_in_order(
    terms: tuple[Term, ...],
    nodes: Nodes,
    first: Events,
    length: float,
    rng: np.random.Generator,
    limits: tuple[float, float],
) -> tuple[Events, float]:
    """All events, given those of the steady terms; and their number, or inf if it is too large.

    The `limits` are on all events, and on those that a node sends before it is damped.
    """
    limit, most = limits
    openings = [term for term in terms if isinstance(term, Opening)]
    model = _arrays(terms, openings, nodes)
    waiting = [np.column_stack([first.time, first.sender, first.receiver])]
    for number, term in enumerate(openings):
        due = term.weights[-1] * length * model.factors[number] * nodes.can_send
        if due.sum() > limit:
            return first, np.inf
        sender = np.arange(len(nodes)).repeat(rng.poisson(due))
        unpicked = np.full(len(sender), -1 - number)
        waiting.append(np.column_stack([rng.uniform(0, length, len(sender)), sender, unpicked]))
    seed, room, n_lists = rng.integers(2**62), FIRST_ROOM, 2 * len(nodes) + 1 + nodes.pairs.k
    while True:
        room = int(min(room, limit))
        lists = empty_lists(n_lists, room * (6 if nodes.pairs.undirected else 4), model.decays)
        drawn = np.empty((room, 3))
        n = _draw(
            model,
            np.concatenate(waiting),
            length,
            float(most),
            np.random.default_rng(seed),
            lists,
            drawn,
        )
        if n >= 0:
            sender, receiver = drawn[:n, 1:].T.astype(np.int32)
            return Events.each(sender, receiver, drawn[:n, 0].copy()), n
        if room >= int(limit):
            return first, np.inf
        room *= 4


def _arrays(terms: tuple[Term, ...], openings: list[Opening], nodes: Nodes) -> Model:
    q, n_rows = len(openings[0].decays), nodes.pairs.n_rows
    none = Excitation(np.empty((n_rows, 0)), np.empty((n_rows, 2, 0)))
    pair = next((term for term in terms if isinstance(term, Excitation)), none)
    mixtures = np.zeros((len(openings), 3 * q + 1))
    affinity = new_contacts.Affinity(
        np.ones(n_rows), np.full(len(nodes), -1), *np.zeros((2, nodes.pairs.k))
    )
    kinds = np.full(len(openings), SAME_PAIR)
    for number, term in enumerate(openings):
        mixtures[number, : len(term.mixture)] = term.mixture
        if isinstance(term, new_contacts.NewContacts):
            kinds[number], affinity = ANYONE, term.affinity(nodes)
        elif isinstance(term, returns.Returns):
            kinds[number] = PARTNER
    factors = np.array([nodes.spread(term.factors, 1) for term in openings])
    trusted = nodes.members[((affinity.block_of >= 0) & nodes.can_receive)[nodes.members]]
    return Model(
        nodes.pairs.index,
        np.array(nodes.labels),
        np.array(pair.decays, order="C"),
        np.array(pair.weights, order="C"),
        np.array(openings[0].decays),
        kinds,
        np.cumsum([term.bank for term in openings], axis=2),
        np.cumsum(mixtures, axis=1),
        factors,
        np.cumsum(factors * nodes.can_send, axis=1) / nodes.n_known_senders,
        np.flatnonzero(nodes.can_receive),
        np.array(affinity.density),
        affinity.block_of.astype(np.int64),
        affinity.totals,
        trusted.astype(np.int64),
        np.append(0, np.cumsum(affinity.receivers)).astype(np.int64),
    )


@kernel
def _draw(
    model: Model,
    first: np.ndarray,
    length: float,
    most: float,
    rng: np.random.Generator,
    lists: Lists,
    drawn: np.ndarray,
) -> int:
    """Fill `drawn` with (time, sender, receiver), and return how many, or -1 if it is too short.

    In the heap, a receiver of -1 - t is still to be picked by the opening t.
    """
    heap = [
        (first[row, 0], np.int64(first[row, 1]), np.int64(first[row, 2]))
        for row in range(len(first))
    ]
    heapq.heapify(heap)
    n, n_nodes, undirected = 0, len(model.labels), model.table[1]
    sent = np.zeros(n_nodes)
    while heap:
        now, i, j = heapq.heappop(heap)
        if j < 0:
            j = _receiver(model, lists, -1 - j, i, now, rng)
        if n + len(heap) >= len(drawn):
            return -1
        drawn[n, 0], drawn[n, 1], drawn[n, 2] = now, i, j
        n, sent[i] = n + 1, sent[i] + 1
        for way in range(2):
            node, other = (j, i) if way else (i, j)
            side = 0 if undirected else way
            add_event(lists, side * n_nodes + node, now, other, node)
            if way or undirected:
                add_event(lists, 2 * n_nodes, now, node, other)
                if model.block_of[node] >= 0:
                    add_event(lists, 2 * n_nodes + 1 + model.block_of[node], now, node, other)

            row = row_of(model.table, model.labels[node], model.labels[other])
            for q in range(model.pair_decays.shape[1]):
                for _ in range(rng.poisson(model.pair_weights[row, way, q])):
                    born = now + rng.standard_exponential() / model.pair_decays[row, q]
                    if born <= length:
                        heapq.heappush(heap, (born, node, other))
            for term in range(len(model.kinds)):
                for source in (side, 2):
                    bank, senders = model.banks[term, source], model.senders[term]
                    weight = model.factors[term, node] if source < 2 else senders[-1] * (side == 0)
                    weight *= DAMPING if source < 2 and sent[node] > most else 1.0
                    for _ in range(rng.poisson(weight * bank[-1])):
                        born = now + rng.standard_exponential() / model.decays[_among(bank, rng)]
                        sender = node if source < 2 else _among(senders, rng)
                        receiver = other if model.kinds[term] == SAME_PAIR else -1 - term
                        if born <= length:
                            heapq.heappush(heap, (born, np.int64(sender), np.int64(receiver)))
    return n


@kernel
def _among(cumulative: np.ndarray, rng: np.random.Generator) -> np.int64:
    return np.searchsorted(cumulative, (1 - rng.random()) * cumulative[-1])


@kernel
def _receiver(
    model: Model, lists: Lists, term: int, sender: int, now: float, rng: np.random.Generator
) -> np.int64:
    n_nodes, n_decays, kind = len(model.labels), len(model.decays), model.kinds[term]
    place = _among(model.mixtures[term], rng)
    choice, first = place // n_decays, place % n_decays
    source, anyone, own = 2 * n_nodes, model.receivers, model.block_of[sender]
    if kind == PARTNER:
        source = choice * n_nodes + sender
    elif choice == 2 and own >= 0 and model.totals[own] > 0:
        left, block = rng.random() * model.totals[own], own
        for other in range(len(model.totals)):
            size = model.first_trusted[other + 1] - model.first_trusted[other]
            chance = model.density[row_of(model.table, own, other)] * size
            block, left = other if chance > 0 else block, left - chance
            if left < 0:
                break
        source += 1 + block
        anyone = model.trusted[model.first_trusted[block] : model.first_trusted[block + 1]]
    for q in range(first, n_decays if choice < 3 else 0):
        while True:
            item = pick_event(lists, source, q, now, _LEAST_TRACES[kind], rng)
            if item < 0:
                break
            node = lists.nodes[item, 1 if kind == ANYONE and choice == 1 else 0]
            if node != sender:
                return np.int64(node)
    other = sender
    while other == sender:
        other = anyone[np.int64(rng.random() * len(anyone))]
    return np.int64(other)
