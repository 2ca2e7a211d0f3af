"""The week's rhythm, from the events in each hour.

Bursts make hourly counts far noisier than Poisson, so the noise is measured and not assumed: each
estimate is made twice, from alternate days or weeks, and kept as far as the two agree.
"""

import numpy as np

from chipdask.intensity import History
from chipdask.intensity.rhythm import HOUR, HOURS, Warp
from chipdask.shard import Shard

QUIETEST = 0.01
"""The least rhythm of any hour, so that one event at an hour never seen costs at most 4.6 nats."""
_FORTNIGHT = 2 * HOURS


def profiles(history: History, wall: Warp, untils: list[float]) -> list[np.ndarray]:
    """The rhythm of the events before each of some offsets, on the wall clock of `wall`."""
    counts = history.add_up(_count_hours, wall, np.array(untils))
    watched = (_watched(wall, history.log.start, until) for until in untils)
    return [_profile(*both) for both in zip(counts, watched, strict=True)]


def _count_hours(shard: Shard, wall: Warp, untils: np.ndarray) -> np.ndarray:
    hour, count = wall.hours(shard.time) % _FORTNIGHT, shard.count if len(shard.count) else 1.0
    return np.array([np.bincount(hour, count * (shard.time < t), _FORTNIGHT) for t in untils])


def _watched(wall: Warp, start: float, until: float) -> np.ndarray:
    """How many times the window held each hour of a fortnight."""
    first, length = wall.hours(np.array([start]))[0], (until - start) * wall.unit / HOUR
    later = (np.arange(_FORTNIGHT) - first) % _FORTNIGHT
    return length // _FORTNIGHT + np.clip(length % _FORTNIGHT - later, 0, 1)


def _profile(counts: np.ndarray, watched: np.ndarray) -> np.ndarray:
    """Hour of day times day of week, and then each hour's departure from that."""
    due = watched * counts.sum() / watched.sum()
    by_hour = _agreed(counts.reshape(7, 2, 24).sum(axis=0), due.reshape(7, 2, 24).sum(axis=0), 1.0)
    due = due.reshape(2, 7, 24) * by_hour
    counts = counts.reshape(2, 7, 24)
    by_day = _agreed(counts.sum(axis=2), due.sum(axis=2), 1.0)
    product = np.outer(by_day, by_hour).ravel()
    due = (due * by_day[:, None]).reshape(2, HOURS)
    profile = np.maximum(product * _agreed(counts.reshape(2, HOURS), due, product), QUIETEST)
    return profile / profile.mean()


def _agreed(counts: np.ndarray, due: np.ndarray, weight: np.ndarray | float) -> np.ndarray:
    """Ratios of (2, n) counts to what was due, shrunk toward 1 by how far the halves differ."""
    both = due.min(axis=0) > 0
    if both.sum() < len(both) / 2 or not (counts[:, both].sum(axis=1) > 0).all():
        return np.ones(len(both))
    due = due * (counts.sum(axis=1) / due.sum(axis=1))[:, None]
    first, second = (counts / np.maximum(due, 1e-300) - 1)[:, both]
    weight = np.broadcast_to(weight, len(both))[both]
    signal, noise = max(weight @ (first * second), 0), weight @ (first - second) ** 2 / 4
    away = np.where(
        due.any(axis=0), counts.sum(axis=0) / np.maximum(due.sum(axis=0), 1e-300) - 1, 0
    )
    return np.maximum(1 + away * signal / max(signal + noise, 1e-300), QUIETEST)
