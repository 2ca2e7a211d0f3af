"""Many small maximisations that advance together, so that one pass serves them all."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from chipdask.dynamics.newton_kernels import box_steps

TOLERANCE = 1e-3
"""A Newton step this short is taken unchecked, which leaves an error of about its square."""
NO_GAIN = 1e-7
MOST_PASSES = 100
BATCH_VALUES = 2**22


@dataclass(frozen=True)
class Local:
    """Some problems' objectives near a point. The first axis is the problem."""

    value: np.ndarray
    slope: np.ndarray
    information: np.ndarray
    """Minus the curvature."""
    spread: np.ndarray
    """The variance of the slope, as the differences between pairs show it."""


@dataclass(frozen=True)
class Peak(Local):
    converged: np.ndarray
    """False for a problem that was still climbing when the passes ran out."""


Objective = Callable[[np.ndarray, np.ndarray], Local]
"""From the numbers of some problems and a point for each."""
Limits = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From points to the least and the greatest next points."""


def maximise(
    objective: Objective,
    start: np.ndarray,
    limits: Limits,
    tolerance: float | np.ndarray = TOLERANCE,
    most_passes: int | None = None,
) -> tuple[np.ndarray, Peak]:
    """Each problem's peak. A problem drops out of the passes as soon as it has converged.

    The `tolerance` may differ by problem and by coordinate.
    """
    tolerance = np.broadcast_to(tolerance, start.shape)
    point, open_rows = start.copy(), np.arange(len(start))
    most_passes = most_passes or MOST_PASSES
    best = objective(open_rows, point)
    step, fresh = np.zeros_like(point), np.ones(len(point), bool)
    for passes in range(1, most_passes + 1):
        rows = open_rows[fresh]
        slope, information = best.slope[rows], best.information[rows]
        low, high = (limit - point[rows] for limit in limits(point[rows]))
        step[rows] = move = box_steps(slope, information, low, high)
        gain = np.full(len(open_rows), np.inf)
        gain[fresh] = (move * (slope - 0.5 * np.einsum("rij,rj->ri", information, move))).sum(1)

        short = (np.abs(step[open_rows]) <= tolerance[open_rows]).all(axis=1)
        last = short & fresh
        point[open_rows[last]] += step[open_rows[last]]
        best.value[open_rows[last]] += gain[last]
        open_rows = open_rows[~short & (gain > NO_GAIN)]
        if not len(open_rows) or passes == most_passes:
            break

        trial = point[open_rows] + step[open_rows]
        found = objective(open_rows, trial)
        known = best.value[open_rows]
        fresh = found.value >= known - 1e-13 * np.abs(known)
        point[open_rows[fresh]] = trial[fresh]
        for name, values in vars(found).items():
            getattr(best, name)[open_rows[fresh]] = values[fresh]
        step[open_rows[~fresh]] *= 0.3
    return point, Peak(**vars(best), converged=~np.isin(np.arange(len(point)), open_rows))


def batches(rows: np.ndarray, values_each: int) -> Iterator[np.ndarray]:
    """Split problems so that one pass's sums stay small, however many block pairs there are."""
    size = max(1, BATCH_VALUES // values_each)
    for first in range(0, len(rows), size):
        yield rows[first : first + size]


def standard_errors(peak: Local, directions: np.ndarray) -> np.ndarray:
    """(problems, directions): the errors of linear functions, each a column of `directions`.

    Each is the larger of the model's own and the sandwich estimate, which holds when pairs differ
    but is too small when there are few of them.
    """
    scale = np.sqrt(np.abs(np.einsum("rii->ri", peak.information)) + 1e-12)[:, :, None]
    scaled = peak.information / scale / scale.mT + 1e-10 * np.eye(scale.shape[1])
    response = np.linalg.solve(scaled, directions / scale) / scale
    model = np.abs((directions * response).sum(axis=1))
    return np.sqrt(np.maximum(model, (response * (peak.spread @ response)).sum(axis=1)))
