"""Scans of one shard's events. `low`, `high`, `bounds` and `time` are a `Shard`'s arrays."""

import numpy as np

from chipdask.engine.compiled import kernel, pair_lot

_FORGOTTEN = 45.0
"""After this many time constants an event's trace is below rounding."""


@kernel
def opening_chances(
    low: np.ndarray,
    high: np.ndarray,
    bounds: np.ndarray,
    time: np.ndarray,
    labels: np.ndarray,
    mu: np.ndarray,
    decays: np.ndarray,
    own: np.ndarray,
    reply: np.ndarray,
) -> np.ndarray:
    """For each event, the chance that it opened a conversation: the baseline's share of its rate.

    It depends on earlier events only. Of tied events just the first can open one.
    """
    chances = np.empty(len(time), np.float32)
    n_decays = decays.shape[2]
    excited = np.empty((2, n_decays))
    for pair in range(len(low)):
        a, b = labels[low[pair]], labels[high[pair]]
        out, back, stop = bounds[2 * pair], bounds[2 * pair + 1], bounds[2 * pair + 2]
        middle, before = back, -np.inf
        excited[:] = 0.0
        while out < middle or back < stop:
            forward = back == stop or (out < middle and time[out] <= time[back])
            event = out if forward else back
            out, back = out + forward, back + (not forward)
            gap, before, rate = time[event] - before, time[event], 0.0
            for q in range(n_decays):
                there, home = decays[a, b, q], decays[b, a, q]
                kept = np.exp(-there * gap) if there * gap < _FORGOTTEN else 0.0
                excited[0, q] *= kept
                excited[1, q] *= kept if home == there else np.exp(-home * gap)
                rate += excited[0 if forward else 1, q]
                excited[0, q] += there * (own[a, b, q] if forward else reply[a, b, q])
                excited[1, q] += home * (reply[b, a, q] if forward else own[b, a, q])
            baseline = mu[a, b] if forward else mu[b, a]
            chances[event] = baseline / (baseline + rate)
    return chances


@kernel
def draw_pairs(low: np.ndarray, high: np.ndarray, share: float) -> np.ndarray:
    """Which pairs fall in a sample of this share of all pairs."""
    drawn = np.empty(len(low), np.bool_)
    for pair in range(len(low)):
        drawn[pair] = pair_lot(low[pair], high[pair]) < share
    return drawn


@kernel
def cut_runs(bounds: np.ndarray, time: np.ndarray, cut: float) -> np.ndarray:
    """For each run, the position of its first event at or after `cut`."""
    cuts = bounds[1:].copy()
    for run in range(len(cuts)):
        while cuts[run] > bounds[run] and time[cuts[run] - 1] >= cut:
            cuts[run] -= 1
    return cuts


@kernel
def sum_runs(values: np.ndarray, firsts: np.ndarray, stops: np.ndarray) -> np.ndarray:
    sums = np.zeros(len(firsts))
    for run in range(len(firsts)):
        for event in range(firsts[run], stops[run]):
            sums[run] += values[event]
    return sums


@kernel
def _trace(time: np.ndarray, first: int, stop: int, now: float, decay: float) -> float:
    total = 0.0
    for event in range(stop - 1, first - 1, -1):
        age = decay * (now - time[event])
        if age > _FORGOTTEN:
            break
        total += np.exp(-age)
    return total


@kernel
def pending_effects(
    low: np.ndarray,
    high: np.ndarray,
    bounds: np.ndarray,
    time: np.ndarray,
    cuts: np.ndarray,
    now: float,
    labels: np.ndarray,
    decays: np.ndarray,
    own: np.ndarray,
    reply: np.ndarray,
    response: np.ndarray,
) -> np.ndarray:
    """(runs, 4): what the events before `cuts` add to each run's statistics in the window."""
    effects = np.zeros((2 * len(low), 4))
    for pair in range(len(low)):
        a, b = labels[low[pair]], labels[high[pair]]
        out, back = 2 * pair, 2 * pair + 1
        for q in range(decays.shape[2]):
            sent = _trace(time, bounds[out], cuts[out], now, decays[a, b, q])
            returned = _trace(time, bounds[back], cuts[back], now, decays[a, b, q])
            there = own[a, b, q] * sent + reply[a, b, q] * returned
            if decays[b, a, q] != decays[a, b, q]:
                sent = _trace(time, bounds[out], cuts[out], now, decays[b, a, q])
                returned = _trace(time, bounds[back], cuts[back], now, decays[b, a, q])
            home = own[b, a, q] * returned + reply[b, a, q] * sent
            if there + home > 0:
                for s in range(4):
                    effects[out, s] += there * response[a, b, 0, q, s]
                    effects[out, s] += home * response[a, b, 1, q, s]
                    effects[back, s] += home * response[b, a, 0, q, s]
                    effects[back, s] += there * response[b, a, 1, q, s]
    return effects


@kernel
def bin_activity(
    low: np.ndarray,
    high: np.ndarray,
    bounds: np.ndarray,
    time: np.ndarray,
    chances: np.ndarray,
    start: float,
    cut: float,
    rows: np.ndarray,
    n_bins: int,
) -> np.ndarray:
    """(bins, nodes, sent or received, openings or events), for nodes whose row is not -1."""
    counts = np.zeros((n_bins, rows.max() + 1, 2, 2), np.float32)
    for run in range(2 * len(low)):
        for side in range(2):
            row = rows[low[run // 2] if side == run % 2 else high[run // 2]]
            if row >= 0:
                for event in range(bounds[run], bounds[run + 1]):
                    if time[event] < cut:
                        place = min(int((time[event] - start) / (cut - start) * n_bins), n_bins - 1)
                        counts[place, row, side, 0] += chances[event]
                        counts[place, row, side, 1] += 1
    return counts


@kernel
def weigh_activity(
    low: np.ndarray,
    high: np.ndarray,
    bounds: np.ndarray,
    time: np.ndarray,
    chances: np.ndarray,
    cut: float,
    decays: np.ndarray,
    weights: np.ndarray,
    n_nodes: int,
) -> np.ndarray:
    """(nodes, target, side): activity before `cut`, summed with the weights of each target.

    `weights` is (targets, sent or received, openings or events, decays).
    """
    sums = np.zeros((n_nodes, 2, 2))
    traces = np.empty((2, len(decays)))
    for run in range(2 * len(low)):
        if bounds[run] == bounds[run + 1] or time[bounds[run]] >= cut:
            continue
        traces[:] = 0.0
        for event in range(bounds[run], bounds[run + 1]):
            if time[event] < cut:
                for q in range(len(decays)):
                    kept = np.exp(decays[q] * (time[event] - cut))
                    traces[0, q] += kept * chances[event]
                    traces[1, q] += kept
        for side in range(2):
            node = low[run // 2] if side == run % 2 else high[run // 2]
            for target in range(2):
                total = 0.0
                for kind in range(2):
                    for q in range(len(decays)):
                        total += weights[target, side, kind, q] * traces[kind, q]
                sums[node, target, side] += total
    return sums
