"""Exact simulation by cascades.

Some events come unprompted, and every event has a Poisson number of children after exponential
delays. Drawing one generation at a time costs time in proportion to the events, however many pairs
stay silent.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from chipdask.errors import InputError, option, warn
from chipdask.intensity import Events, Nodes, Term
from chipdask.intensity.rhythm import Warp
from chipdask.intensity.terms.baseline import Baseline

MOST_TIMES_BUSIEST, FEWEST_HELD = 2.0, 1000
"""A real log is fitted as all but critical, so a few nodes with high factors can set each other off
without end. A sender that passes this multiple of the busiest real one, plus so many events, has
its further children damped."""


class Runaway(InputError):
    """A simulation outgrew its limit."""


@dataclass(frozen=True, eq=False)
class World:
    """Everything that a simulation draws from."""

    terms: tuple[Term, ...]
    nodes: Nodes
    duration: float
    start: float = 0.0
    warp: Warp = field(default_factory=Warp)
    busiest: float = np.inf
    """The events of the busiest sender over such a duration in the fitted log."""
    warns: bool = True

    @property
    def in_order(self) -> bool:
        """Whether receivers depend on all that came before, so that no part can be drawn alone."""
        return any(term.unit == "sender" for term in self.terms)

    @property
    def length(self) -> float:
        """The duration on the warped clock."""
        return self.warp.length(self.start, self.duration)

    @property
    def conversations(self) -> float:
        """How many the baseline is expected to start."""
        rates = (term.per_pair(self.nodes) for term in self.terms if isinstance(term, Baseline))
        return float(sum(mu @ self.nodes.n_pairs for mu in rates)) * self.length

    def draw(self, share: float, rng: np.random.Generator, limit: float) -> Events:
        """A `share` of all cascades, in no particular order, at offsets on the log's own clock."""
        nodes, length = self.nodes, self.length
        events = Events.joined([t.first_events(nodes, length, share, rng) for t in self.terms])
        if self.in_order:
            from chipdask.simulation.in_order import draw_in_order

            most = MOST_TIMES_BUSIEST * self.busiest + FEWEST_HELD
            events, drawn = draw_in_order(self.terms, nodes, events, length, rng, (limit, most))
            if self.warns and (n_held := np.count_nonzero(np.bincount(events.sender) > most)):
                warn(
                    f"The bursts of {n_held:,} nodes would have grown without end, and were damped "
                    f"once they had sent {most:,.0f} events."
                )
        else:
            generations, drawn = [events], len(events)
            while len(events) and drawn <= limit:
                events = Events.joined([t.children(nodes, events, length, rng) for t in self.terms])
                generations.append(events)
                drawn += len(events)
            events = Events.joined(generations)
        if drawn > limit:
            raise Runaway(
                f"The simulation passed {limit:,.0f} events in one task. Its bursts may keep "
                f"growing, if an event begets more than one other; lower m or {option('duration')}."
            )
        warped = events.time + self.warp.at(self.start)
        return replace(
            events, time=self.warp.undone(warped, self.start, self.start + self.duration)
        )
