"""How well forecasts rank pairs: the area under the ROC curve, from histograms of scores."""

from collections.abc import Sequence

import numpy as np

from chipdask.engine import stage
from chipdask.forecast.basis import Basis
from chipdask.forecast.cascades import HAZARD
from chipdask.forecast.expectation import Expectation
from chipdask.forecast.pair_kinds import PairKinds
from chipdask.intensity import Nodes, Window
from chipdask.model.histories import history_of
from chipdask.model.result import Result
from chipdask.shard import Shard, ShardedLog

MOST_PAIRS = 1_000_000
"""With more pairs than this, the silent ones' scores are sampled. That errs by about 0.0003."""
_BINS = 2**16
_LOG_HAZARDS = (-50.0, 14.0)


def ranking_auc(
    result: Result, log: ShardedLog, starts: Sequence[float], horizon: float, *, adapt: bool = True
) -> np.ndarray:
    """For each start, the AUC of ranking all pairs of the log's nodes by their chance of an event.

    A window includes its start and not its end. Its ranking uses only earlier events, and whatever
    is learnt to `adapt` is learnt once, before the first start. The AUC is NaN where no pair, or
    every pair, has an event.
    """
    areas = np.full(len(starts), np.nan)
    with stage("forecast"):
        basis = Basis.of(result, log, float(min(starts)), adapt)
        intensity, known = basis.intensity, basis.history.nodes.fitted
        history = intensity.given(log, intensity.nodes(history_of(result, log).nodes.ids, known))
        sender, receiver = _some_pairs(history.nodes)
        n_pairs, kinds = history.nodes.n_pairs.sum(), PairKinds()
        if adapt:
            first = history.warp.at(min(starts))
            kinds = PairKinds.measure(Window(basis.history, first, horizon, intensity.terms))
        for row, start in enumerate(map(float, starts)):
            edges = history.warp(np.array([start, start + horizon]))
            window = Window(history, edges[0], history.warp.length(start, horizon), intensity.terms)
            both = kinds.expectations(window)
            active, correction = history.add_up(_histograms, both, kinds, edges[1])
            everyone = _histogram(both[1].without_past(sender, receiver, HAZARD))
            idle, n_active = everyone * (n_pairs / len(sender)) + correction, active.sum()
            if 0 < n_active < n_pairs:
                beaten = np.cumsum(idle) - idle / 2
                areas[row] = active @ beaten / n_active / (n_pairs - n_active)
    return np.clip(areas, 0, 1)


def _some_pairs(nodes: Nodes) -> tuple[np.ndarray, np.ndarray]:
    """Every ordered pair, or a uniform sample if they are too many."""
    senders, receivers = np.flatnonzero(nodes.can_send), np.flatnonzero(nodes.can_receive)
    n_pairs = len(senders) * len(receivers)
    if n_pairs <= MOST_PAIRS:
        numbers = np.arange(n_pairs)
    else:
        numbers = np.random.default_rng(0).integers(n_pairs, size=MOST_PAIRS)
    sender, receiver = senders[numbers // len(receivers)], receivers[numbers % len(receivers)]
    return sender[sender != receiver], receiver[sender != receiver]


def _histogram(hazard: np.ndarray) -> np.ndarray:
    least, most = _LOG_HAZARDS
    places = (np.log(np.maximum(hazard, np.exp(least))) - least) * (_BINS / (most - least))
    return np.bincount(np.minimum(places.astype(np.int64), _BINS - 1), minlength=_BINS)


def _histograms(
    shard: Shard, expectations: tuple[Expectation, Expectation], kinds: PairKinds, stop: float
) -> np.ndarray:
    """Of the pairs with an event; and what turns that of all pairs, as silent, into the rest's."""
    (model, unmet), sums = expectations, np.zeros((2, _BINS))
    for known in model.known_pairs(shard):
        silent = unmet.without_past(known.sender, known.receiver, HAZARD)
        (rows, factor), hazard = kinds.with_a_past(model, known), silent.copy()
        own = model.without_past(known.sender[rows], known.receiver[rows], HAZARD)
        hazard[rows] = factor * (own + known.added[rows, HAZARD])
        active = known.between(model.start, stop) > 0
        sums += [_histogram(hazard[active]), _histogram(hazard[~active]) - _histogram(silent)]
    return sums
