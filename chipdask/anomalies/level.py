"""How busy the whole log was in each window, and how busy it could be expected to be."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from chipdask.anomalies.habit import Exposure, evenly
from chipdask.anomalies.tally import Tally
from chipdask.anomalies.windows import Windows
from chipdask.intensity.rhythm import Warp

MOST_NODES = 100_000
MOST_RISE = 4.0
"""No node counts toward the level with more than this many times its own share, plus as many
typical nodes' events. So a flood or a scan leaves the level where it was."""
MOST_FREEDOM = 8
"""Degrees of freedom of a total's errors. Real ones have heavy tails however many were seen."""


@dataclass(frozen=True)
class Level:
    """Arrays are (columns,)."""

    actual: np.ndarray
    """The exposure of each window: about 1 for an average past one."""
    steady: np.ndarray
    """That of a unit that keeps its own pace, such as a machine: the window's length in strides.
    The scored window's follows an unusual level, so that such a day stays one finding."""
    lean: np.ndarray
    """The level that could be expected of each window, over the actual one."""

    @classmethod
    def of(cls, events: np.ndarray, tally: Tally, windows: Windows, warp: Warp) -> "Level":
        """`events` is (nodes, columns)."""
        known = evenly(np.flatnonzero(events[:, :-1].any(axis=1)), MOST_NODES)
        counts = events[known].astype(np.float64)
        counts[:, -1] -= tally.newcomers_now[known]
        actual = _actual(counts)
        totals = tally.block_pairs.sum(axis=0)
        # Newcomers are left out of the scored window, and their usual share is put back.
        recent = np.flatnonzero(totals[2:-1])[-7:] + 2
        if len(recent):
            actual[-1] /= max(1 - np.median(tally.newcomers[recent] / totals[recent]), 0.1)
        lengths = np.diff(warp(np.append(windows.starts, windows.stop)))
        if windows.length < windows.stride and len(recent):
            part = np.median(tally.alike[recent] / totals[recent])
            lengths[-1] = part * warp.length(windows.start, windows.stride) or lengths[-1]
        usual = np.append(np.nan, usual_of(actual[1:], lengths, windows))
        ratio = np.divide(actual, usual, out=np.ones(len(usual)), where=usual > 0).clip(1e-3, 1e3)
        last = ratio[-1] * windows.length / windows.stride
        return cls(actual, np.array([windows.earlier, *[1.0] * windows.n_past, last]), 1 / ratio)

    @property
    def exposure(self) -> Exposure:
        return Exposure(self.actual[None], self.steady, self.lean)


def _actual(counts: np.ndarray) -> np.ndarray:
    past = counts[:, 1:-1]
    if not past.any():
        return np.ones(counts.shape[1])
    share, typical = past.mean(axis=1), np.median(past[past > 0])
    weight = 1 / (1 + share / np.quantile(share[share > 0], 0.9))  # Hubs count as busy nodes do.
    level = np.maximum((counts > 0).sum(axis=0) / (past > 0).sum(axis=0).mean(), 1.0)
    for _ in range(5):
        most = MOST_RISE * (np.outer(share, level) + typical * np.maximum(level, 1))
        level = weight @ np.minimum(counts, most)
        level /= level[1:-1].mean()
    return level


def usual_of(values: np.ndarray, lengths: np.ndarray, windows: Windows) -> np.ndarray:
    """Each window's value as foreseen from the earlier ones, by the rule that did best on them."""
    rates, rules = values / lengths, np.full((4, len(values)), np.nan)
    period = windows.period
    for n in range(1, len(values)):
        rules[:, n] = [_trimmed(rates[max(n - span, 0) : n]) for span in (7, 3, 28, 7)]
        if period and n >= period:
            # The same point of the calendar, times how the last period compared with the others.
            rules[3, n] = _trimmed(rates[n - period :: -period][:4])
            sums = [rates[end - period : end].sum() for end in range(n, period - 1, -period)][:4]
            rules[3, n] *= np.sqrt(np.clip(sums[0] / (np.median(sums) or 1), 0.5, 2))
    if windows.length > 1.5 * windows.stride:
        # The history was cut into shorter windows, whose latest may all be a night's.
        rules[:, -1] = values[:-1].sum() / lengths[:-1].sum()
    rules *= lengths
    little = 0.05 * values[:-1].mean() + 1e-300
    errors = np.abs(np.log((values + little) / (rules + little)))[:, 1:-1]
    return rules[np.argmin(errors.sum(axis=1).round(9))]


def _trimmed(values: np.ndarray) -> float:
    ordered = np.sort(values)
    cut = (len(values) + 4) // 7
    return float(ordered[cut : len(values) - cut].mean())


def whole_log(tally: Tally, windows: Windows, warp: Warp) -> tuple[np.ndarray, np.ndarray, float]:
    """The totals of the past windows and the scored one, those expected, and the last's surprise.

    Past windows are cut to the scored one's length, so that they hold the same hours.
    """
    starts, totals = windows.starts, tally.alike[1:]
    stops = np.append(starts[:-1] + min(windows.length, windows.stride), windows.stop)
    usual = usual_of(totals, warp(stops) - warp(starts), windows)
    errors = np.log((totals + 1) / (usual + 1))
    past = np.abs(errors[1:-1])[-28:]
    spread = np.sqrt(np.mean(np.minimum(past, 4 * np.quantile(past, 0.75)) ** 2))
    spread = max(spread, 1 / np.sqrt(min(usual[-1], totals[-1]) + 1 + usual[-1] / 4))
    tail = stats.t.logsf(abs(errors[-1]) / spread, min(len(past), MOST_FREEDOM))
    return totals, usual, max(-float(tail) - np.log(2), 0.0)
