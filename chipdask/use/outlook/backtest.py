"""How much a node's past says of the conversations it opens next, learnt by replaying a history.

The model gives all nodes of a block one baseline. Here a node's multiple of it is a constant plus
weighted traces of what the node sent and received, over several spans of memory. The weights are
those under which the history's own windows were best predicted from what preceded them.
"""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

N_BINS = 128
FORGETTING = np.array([0.0, 4.0, 16.0, 64.0])
"""Each trace's decay, per length of the history."""
EVIDENCE = 12.0
"""The gain in log-likelihood below which the history is taken to agree with the model. Noise gives
half a unit for each weight that it lifts from 0."""
_MOST_CASES = 60_000
_ITERATIONS = 200


@dataclass(frozen=True)
class Memory:
    """For the targets of opening conversations and of receiving them."""

    constant: np.ndarray
    """(targets,)."""
    weights: np.ndarray
    """(targets, sent or received, openings or events, decays)."""

    @classmethod
    def none(cls) -> "Memory":
        return cls(np.ones(2), np.zeros((2, 2, 2, len(FORGETTING))))


def usual_activity(exposure: np.ndarray) -> np.ndarray:
    """(nodes, target, side): what a trace is measured against, from (nodes, side) baseline rates.

    The other side's activity is set against both, as a block may hardly ever be on that side.
    """
    both = exposure.sum(axis=1)[:, None, None] / 2
    return np.where(np.eye(2, dtype=bool), exposure[:, None, :], both)


def trace_spans(length: float, age: float | np.ndarray) -> np.ndarray:
    """(..., decays): each trace of a unit rate that has run for `age`, in a history of `length`."""
    decays = np.maximum(FORGETTING, 1e-9) / length
    return -np.expm1(-np.multiply.outer(age, decays)) / decays


def learn_memory(counts: np.ndarray, exposure: np.ndarray, ahead: int) -> Memory:
    """Fit the weights to windows of `ahead` bins.

    `counts` is (bins, nodes, side, openings or events), and `exposure` (nodes, side) holds the
    openings that the model expects in one bin.
    """
    origins = np.arange(N_BINS - ahead, N_BINS // 4 - 1, -max(1, ahead // 4))
    overlap = ahead / max(1, ahead // 4)
    traces = np.empty((len(origins), *counts.shape[1:], len(FORGETTING)), np.float32)
    spans = trace_spans(N_BINS, origins.astype(np.float64))
    for q, decay in enumerate(FORGETTING / N_BINS):
        running = lfilter([np.exp(-decay / 2)], [1, -np.exp(-decay)], counts, axis=0)
        traces[..., q] = running[origins - 1] / spans[:, q, None, None, None]
    outcomes = np.stack([counts[at : at + ahead, :, :, 0].sum(axis=0) for at in origins])
    memory, usual = Memory.none(), usual_activity(exposure)
    for target in range(2):
        features = traces / usual[:, target, :, None, None].astype(np.float32)
        features = features.reshape(len(origins) * len(exposure), -1)
        features = np.column_stack([np.ones(len(features), np.float32), features])
        expected = np.tile(exposure[:, target] * ahead, len(origins))
        weights, gain = _fit_rates(features, outcomes[..., target].ravel(), expected)
        if gain > EVIDENCE * overlap:
            memory.constant[target] = weights[0]
            memory.weights[target] = weights[1:].reshape(memory.weights.shape[1:])
    return memory


def _fit_rates(
    features: np.ndarray, outcomes: np.ndarray, expected: np.ndarray
) -> tuple[np.ndarray, float]:
    """Weights, none negative, for Poisson means `expected * (features @ weights)`, by EM.

    Also the gain in log-likelihood over the means `expected`.
    """
    costs = np.maximum(np.einsum("c,cf->f", expected, features), 1e-300)
    cases = np.flatnonzero(outcomes)
    if not len(cases):
        return np.zeros(len(costs)), 0.0
    kept = cases[:: -(-len(cases) // _MOST_CASES)]
    seen = outcomes[kept].astype(np.float64)
    seen *= outcomes.sum(dtype=np.float64) / seen.sum()
    rows = features[kept].astype(np.float64)
    weights = np.where(rows.any(axis=0), seen.sum() / costs / len(costs), 0.0)
    for _ in range(_ITERATIONS):
        # One opening is credited to the constant, so that an idle node keeps some chance.
        credit = weights * ((seen / (rows @ weights)) @ rows)
        credit[0] += 1.0
        weights = credit / costs
    gain = seen @ np.log(rows @ weights) - weights @ costs + costs[0]
    return weights, float(gain) * len(kept) / len(cases)
