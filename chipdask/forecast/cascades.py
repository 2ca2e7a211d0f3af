"""What a window holds for one pair, for each unit of what can start events in it.

Events in the window come in independent cascades. A cascade starts from a new conversation, or from
a child that an earlier event has yet to beget (a pending child, in one direction and at one decay).
Cumulants, and minus the log of the chance of no event, are therefore linear in the conversations
and in the pending children. The coefficients solve the cascade's backward equations in the time
left. Decays span many orders of magnitude, so the steps are implicit, exponential and growing.
"""

from dataclasses import dataclass

import numpy as np

from chipdask.engine import Engine, call
from chipdask.engine.compiled import kernel
from chipdask.intensity import BlockPairs
from chipdask.intensity.branching import MOST_GROWTH

HAZARD, MEAN, VARIANCE, COVARIANCE = range(4)
"""The statistics of a pair's count one way: minus the log of the chance that it is 0, its mean, its
variance, and its covariance with the count both ways. All four add up over independent sources."""

STEP_GROWTH, FIRST_STEP = 0.05, 0.002
"""They keep the error near 0.1%. The steps do not depend on the horizon, which falls between two of
them, so no statistic can fall as the horizon grows. The first is in units of the shortest
memory."""
KINDS_A_TASK = 2000


@dataclass(frozen=True)
class Cascades:
    """Block pairs with the same decays and weights are of one kind."""

    kind: np.ndarray
    """(block pairs,)."""
    of_start: np.ndarray
    """(kinds, 2, 4): for a conversation at a random time in the window, this way and back."""
    of_child: np.ndarray
    """(kinds, 2, decays, 4): for a pending child, this way and back."""
    held: bool
    """Whether any cascade would have grown without end."""

    @classmethod
    def of(
        cls,
        pairs: BlockPairs,
        decays: np.ndarray,
        weights: np.ndarray,
        length: float,
        engine: Engine,
    ) -> "Cascades":
        """`decays` is (block pairs, decays) and `weights` is (block pairs, 2, decays)."""
        own = np.concatenate([decays[:, None], weights], axis=1)
        both = np.stack([own, own[pairs.reverse]], axis=2)
        # With no replies the other way has no bearing, however wild it is.
        both[:, 1, 1] *= both[:, 2].sum(axis=(1, 2))[:, None] > 0
        kinds, kind = np.unique(both, axis=0, return_inverse=True) if both.size else (both[:1], 0)
        chunks = np.array_split(kinds, -(-len(kinds) // KINDS_A_TASK))
        solved = engine.fetch_all([call(_solve_some, chunk, length) for chunk in chunks])
        of_start, of_child, held = (np.concatenate(part) for part in zip(*solved, strict=True))
        if pairs.undirected:
            of_start[:, 1], of_child[:, 1] = of_start[:, 0], of_child[:, 0]
        kind = np.broadcast_to(np.ravel(kind), pairs.n_rows).astype(np.int32)
        return cls(kind, of_start / length, of_child, bool(held.any()))


def _solve_some(kinds: np.ndarray, length: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    of_start, of_child = np.empty((len(kinds), 2, 4)), np.empty((len(kinds), *kinds.shape[2:], 4))
    held = np.empty(len(kinds), bool)
    for number, (decays, own, reply) in enumerate(np.array(kinds, order="C")):
        base, child, held[number] = _solve(decays, own, reply, float(length))
        of_start[number], of_child[number] = base[:, :4], child[..., :4]
    return of_start, of_child, held


@kernel
def _solve(
    decays: np.ndarray, own: np.ndarray, reply: np.ndarray, horizon: float
) -> tuple[np.ndarray, np.ndarray, bool]:
    """Coefficients for direction 0: (2, 5) per unit of baseline and (2, decays, 5) per child.

    Arguments are (2, decays), by the direction excited. The fifth statistic is the mean both ways.
    """
    both = 4
    n_decays = decays.shape[1]
    child, base = np.zeros((2, n_decays, 5)), np.zeros((2, 5))
    cascade = np.zeros((2, 5))  # From an event in each direction, that event included.
    cascade[0] = 1.0
    cascade[1, both] = 1.0
    known, late = np.empty((2, 5)), np.empty((2, n_decays))
    first_step = min(FIRST_STEP / decays.max(), horizon) if n_decays else horizon
    a, b, c, d = own[0].sum(), reply[0].sum(), reply[1].sum(), own[1].sum()
    explosive = (a + d) / 2 + np.sqrt((a - d) ** 2 / 4 + b * c) > 1
    left, step, held = 0.0, first_step, False
    last_base, last_child = base.copy(), child.copy()
    while left < horizon:
        step = max(STEP_GROWTH * left, first_step)
        left += step
        if left >= horizon:
            last_base, last_child = base.copy(), child.copy()
        held = explosive and cascade[:, both].max() > np.exp(MOST_GROWTH)
        known[:] = 0.0
        a, b, c, d = 1.0, 0.0, 0.0, 1.0
        for way in range(2):
            for q in range(n_decays):
                x = decays[way, q] * step
                lost = -np.expm1(-x)
                late[way, q] = 1 - lost / x if x > 1e-5 else x / 2
                for s in range(5):
                    value = (1 - lost) * child[way, q, s] + (lost - late[way, q]) * cascade[way, s]
                    child[way, q, s] = value
                    known[way, s] += own[way, q] * value
                    known[1 - way, s] += reply[way, q] * value
        for q in range(n_decays):
            a -= own[0, q] * late[0, q]
            b += reply[1, q] * late[1, q]
            c += reply[0, q] * late[0, q]
            d -= own[1, q] * late[1, q]
        for way in range(2):
            for s in range(5):
                base[way, s] += step / 2 * cascade[way, s]
        for s in (MEAN, both, VARIANCE, COVARIANCE):
            if held:
                break
            if s == MEAN:
                u, v = 1.0, 0.0
            elif s == both:
                u, v = 1.0, 1.0
            else:
                other = MEAN if s == VARIANCE else both
                u = cascade[0, MEAN] * cascade[0, other]
                v = cascade[1, MEAN] * cascade[1, other]
            u, v = u + known[0, s], v + known[1, s]
            cascade[0, s] = (d * u + b * v) / (a * d - b * c)
            cascade[1, s] = (c * u + a * v) / (a * d - b * c)
        # The chance that an event the other way leads to one this way, by Newton's method.
        certain, chance = known[1, HAZARD] + c, cascade[1, HAZARD]
        for _ in range(20 if certain > 0 and not held else 0):
            reached = -np.expm1(-certain - (1 - d) * chance)
            move = (reached - chance) / (1 - (1 - d) * (1 - reached))
            chance += move
            if abs(move) < 1e-5 * chance:
                break
        cascade[1, HAZARD] = chance
        for way in range(2):
            for s in range(5):
                base[way, s] += step / 2 * cascade[way, s]
                for q in range(n_decays):
                    child[way, q, s] += late[way, q] * cascade[way, s]
    short = (left - horizon) / step
    return base + short * (last_base - base), child + short * (last_child - child), held
