"""How well forecasts rank pairs: the area under the ROC curve, from histograms of scores."""

from collections.abc import Sequence

import numpy as np

from chipdask.engine import stage, total
from chipdask.errors import InputError
from chipdask.model.result import Result
from chipdask.shard import ShardedLog
from chipdask.use.outlook import HAZARD, History, Outlook, Prospects, check_horizon

MOST_PAIRS = 1_000_000
"""With more pairs than this, the silent ones' scores are sampled. That errs by about 0.0003."""
_BINS = 2**16
_LOG_HAZARDS = (-50.0, 14.0)


def ranking_auc(
    result: Result, log: ShardedLog, starts: Sequence[float], horizon: float, *, adapt: bool = True
) -> np.ndarray:
    """For each start, the AUC of ranking all pairs of the log's nodes by their chance of an event.

    A window includes its start and not its end. Its ranking uses only earlier events, with the
    weights for nodes' activity learnt once, before the first start. The AUC is NaN where no pair,
    or every pair, has an event. Without `adapt` the ranking is the model's alone.
    """
    check_horizon(result, horizon)
    if not np.isfinite(starts).all():
        raise InputError("Every start time must be a finite number or a date.")
    areas = np.full(len(starts), np.nan)
    if not len(starts):
        return areas
    with stage("forecast"):
        outlook = Outlook.of(History.of(result, log, adapt), float(min(starts)), float(horizon))
        sender, receiver = _some_pairs(log.n_nodes)
        n_pairs = log.n_nodes * (log.n_nodes - 1) / (2 if log.undirected else 1)
        for row, start in enumerate(map(float, starts)):
            silence = outlook.silence(start)
            parts = outlook.over_shards(_histograms, silence, start, start + horizon)
            active, correction = log.engine.fetch(total(parts))
            everyone = _histogram(silence.of(sender, receiver, HAZARD)) * (n_pairs / len(sender))
            idle, n_active = everyone + correction, active.sum()
            if 0 < n_active < n_pairs:
                beaten = np.cumsum(idle) - idle / 2
                areas[row] = active @ beaten / n_active / (n_pairs - n_active)
    return np.clip(areas, 0, 1)


def _some_pairs(n_nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Every ordered pair, or a uniform sample if they are too many."""
    n_pairs = n_nodes * (n_nodes - 1)
    if n_pairs <= MOST_PAIRS:
        numbers = np.arange(n_pairs)
    else:
        numbers = np.random.default_rng(0).integers(n_pairs, size=MOST_PAIRS)
    sender, other = np.divmod(numbers, n_nodes - 1)
    return sender, other + (other >= sender)


def _histogram(hazard: np.ndarray) -> np.ndarray:
    least, most = _LOG_HAZARDS
    places = (np.log(np.maximum(hazard, np.exp(least))) - least) * (_BINS / (most - least))
    return np.bincount(np.minimum(places.astype(np.int64), _BINS - 1), minlength=_BINS)


def _histograms(prospects: Prospects) -> np.ndarray:
    """Of the pairs with an event; and what turns that of all pairs, as silent, into the rest's."""
    silent = prospects.silence.of(prospects.sender, prospects.receiver, HAZARD)
    hazard, active = silent + prospects.added[:, HAZARD], prospects.observed > 0
    return np.stack([_histogram(hazard[active]), _histogram(hazard[~active]) - _histogram(silent)])
