"""Which terms a history has earned, and their weights.

Each candidate is fitted to the earlier events and judged on the later ones. What is kept is then
fitted to all.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from chipdask.dynamics.adaptive import samples, week
from chipdask.dynamics.adaptive.design import ALL, EARLY, Design, blank_terms
from chipdask.dynamics.adaptive.samples import Sample
from chipdask.dynamics.adaptive.weights import Weights
from chipdask.engine.threads import one_thread
from chipdask.errors import option
from chipdask.intensity import History, Intensity, Rhythm, Term
from chipdask.intensity.rhythm import assumed_unit, with_assumed_unit
from chipdask.intensity.terms.new_contacts import NewContacts
from chipdask.intensity.thinning import some_nodes

TRIAL_EVENTS = 40_000
"""Enough to tell a gain of about 0.01 an event, below which a term is not worth its cost."""
FINAL_EVENTS = 400_000
"""It bounds the design at 200 MB. The shared weights need far fewer; the nodes' factors gain."""
SCREENED_EVENTS = 1_000_000
"""A much larger log is first tried among just enough of its nodes to have about this many. If it
follows the given model, so does that part, and the passes over all its events are saved."""
FEWEST_EVENTS = 100
LATE_SHARE = 0.2
CLEAR, LIKELY = 3.0, 1.0
"""In standard errors: the gain that it takes to leave the given model at all, or to trust blocks
that have seen the late events; and then for any other part to be kept."""
OVERWHELMING = 40.0
"""Or this gain in the fit to all of the sample. On logs that follow CHIP, it stays under 15."""
STRENGTHS = (1.0, 0.5)
"""Powers of the counted rhythm. A weaker one does better where a few bursts made its peaks."""
PRIORS = (30.0, 8.0)
"""In events: the pulls on the nodes' factors that are tried, beside having no factors."""
FIRST_PASSES, MORE_PASSES, MOST_PASSES = 40, 14, 150
LAST_WORK = 5_000_000
"""Events times passes in the last fit. The likelihood settles in `FIRST_PASSES`, but a reply and a
return take longer to tell apart, which a small sample can afford."""
_AFFINITY = "the blocks' affinity"
_SPOKEN = {"excitation": "each block pair's own excitation"}
"""Repeats and replies excite too, and may well have stayed."""


@dataclass(frozen=True)
class Learnt:
    intensity: Intensity
    history: History
    """On the new intensity's clock. Its nodes are all the present ones of the given history."""
    notes: tuple[str, ...]
    """What was assumed and what was left out, with options still to be spelled."""
    weights: Weights | None = None
    """The fit behind the intensity, unless that is the given one unchanged."""


def learn(given: Intensity, history: History, until: float) -> Learnt:
    """`given`, reweighted and with what the events before the offset `until` show beyond it."""
    own = np.where(history.nodes.present, np.arange(len(history.nodes)), -1)
    flat = replace(history, nodes=replace(history.nodes, fitted=own))
    with one_thread():
        fraction = max(SCREENED_EVENTS / history.log.n_events, TRIAL_EVENTS / history.log.n_pairs)
        if fraction < 1 / 4:
            screen = _Trial.of(given, some_nodes(flat, fraction**0.5), until)
            if (
                screen
                and screen.sample.n_events > TRIAL_EVENTS
                and (found := screen.best())[0] is None
            ):
                return Learnt(given, history, found[2])
        if (trial := _Trial.of(given, flat, until)) is None:
            return Learnt(given, history, ("The history is too short to learn any further terms.",))
        fit, rhythm, notes = trial.best()
        if fit is None:
            return Learnt(given, history, notes)
        fit = trial.final(fit, rhythm, Sample.of(flat, until, trial.sample.n_events, FINAL_EVENTS))
    design, on = fit.design, [t for t in range(len(fit.design.terms)) if fit.is_on(t)]
    terms = tuple(design.term_with(t, fit.values, fit.factors.get(t)) for t in on)
    intensity = Intensity(flat.nodes.labels, given.pairs, terms, rhythm)
    return Learnt(intensity, design.history, notes, fit)


@dataclass(frozen=True)
class _Trial:
    given: Intensity
    history: History
    sample: Sample
    decays: np.ndarray
    split: float
    until: float

    @classmethod
    def of(cls, given: Intensity, history: History, until: float) -> "_Trial | None":
        """None if there are too few events, or too few distinct times, to try anything on."""
        n_ends = history.everyone(np.array([until]), np.empty(0))[0, 0]
        n_events = max(float(n_ends) / (1 + history.log.undirected), 1)
        sample = Sample.of(history, until, n_events, TRIAL_EVENTS)
        time = sample.events.time
        if (
            len(time) < FEWEST_EVENTS
            or (split := time[int((1 - LATE_SHARE) * len(time))]) <= time[0]
        ):
            return None
        return cls(
            given, history, sample, samples.choose_decays(history, until, n_events), split, until
        )

    def best(self) -> tuple[Weights | None, Rhythm, tuple[str, ...]]:
        """The early fit of the terms worth keeping, or None if the given model does as well."""
        terms = self._terms(self.split)
        flat = self._first_fit(terms, Rhythm())
        fit, rhythm, note = self._with_rhythm(flat, terms)
        alone = ~np.isin(flat.design.term_of, np.arange(len(self.given.terms)))
        given = Weights.even(flat.design).without(alone).fitted(EARLY, MORE_PASSES)
        if not _helps(fit, given, CLEAR) and not _overturns(fit, given):
            useless = "No further term predicted the late events better, so none is used."
            return None, Rhythm(), (*note, useless)
        dropped: list[str] = []
        for name, columns in _optional_parts(fit.design):
            if fit.values @ columns:
                rest = fit.without(columns).fitted(EARLY, MORE_PASSES)
                if not _helps(fit, rest, CLEAR if name == _AFFINITY else LIKELY):
                    fit, dropped = rest, [*dropped, name]
        named = ", ".join(_SPOKEN.get(name, name) for name in dropped)
        off = [f"Switched off, as they did not help on late events: {named}."] if dropped else []
        return fit, rhythm, (*note, *off)

    def final(self, trial: Weights, rhythm: Rhythm, sample: Sample) -> Weights:
        """Choose the pull on the nodes' factors on a larger sample, and fit to all of it."""
        terms = self._terms(self.until)
        if not trial.values @ _affinity_columns(trial.design):
            terms = self._terms(None)
        design = Design.of(self._on_clock(rhythm), sample, terms, self.split, self.until)
        fit = Weights(design, _carried_over(trial, design), by_block=self._blocks_suffice).fitted(
            EARLY, MORE_PASSES // 2
        )
        best, chosen = fit, None
        for prior in PRIORS:
            fit = fit.fitted(EARLY, MORE_PASSES, prior)
            if not _helps(fit, best, 0 if chosen else LIKELY):
                break
            best, chosen = fit, prior
        passes = np.clip(LAST_WORK // len(sample.events.time), FIRST_PASSES, MOST_PASSES)
        return best.fitted(ALL, int(passes), chosen)

    def _with_rhythm(
        self, flat: Weights, terms: list[Term]
    ) -> tuple[Weights, Rhythm, tuple[str, ...]]:
        log = self.history.log
        clock = with_assumed_unit(log.clock, log.start, min(self.until, log.end))
        if clock.timestamp(log.start) is None:
            advice = f"say what the times count with {option('time_unit')}"
            return flat, Rhythm(), (f"The times have no unit, so the rhythm is flat; {advice}.",)
        unit = assumed_unit(log.clock, log.start, min(self.until, log.end))
        assumed = f"For the rhythm, times were taken as {unit} since 1970."
        notes = (assumed,) if unit else ()
        best, rhythm = (
            flat,
            Rhythm(timezone=clock.timezone, seconds_per_unit=clock.seconds_per_unit),
        )
        early, whole = week.profiles(
            self.history, rhythm.warp(clock, log.start), [self.split, self.until]
        )
        for strength in STRENGTHS if np.ptp(early) > 0 else ():
            fit = self._first_fit(terms, replace(rhythm, profile=_raised(early, strength)))
            if _helps(fit, best, LIKELY):
                best, rhythm = fit, replace(rhythm, profile=_raised(whole, strength))
        useless = "A weekly rhythm did not help on late events, so it is flat."
        return best, rhythm, (*notes, *[useless] * rhythm.flat)

    def _terms(self, until: float | None) -> list[Term]:
        """With the blocks' affinity as the events before `until` show it, or with none."""
        nodes = self.history.nodes
        affinity = np.ones(nodes.pairs.n_rows), np.zeros(len(nodes), bool)
        if until is not None:
            affinity = samples.affinity(self.history, until)
        return [*self.given.terms, *blank_terms(nodes, self.decays, *affinity)]

    def _on_clock(self, rhythm: Rhythm) -> History:
        log = self.history.log
        return replace(self.history, warp=rhythm.warp(log.clock, log.start))

    def _first_fit(self, terms: list[Term], rhythm: Rhythm) -> Weights:
        design = Design.of(self._on_clock(rhythm), self.sample, terms, self.split, self.until)
        steady = np.array([term.steady for term in terms])[design.term_of]
        return (
            Weights.even(design)
            .without(steady & (not self._blocks_suffice))
            .fitted(EARLY, FIRST_PASSES)
        )

    @cached_property
    def _blocks_suffice(self) -> bool:
        """Blocks were fitted to the late events too, so their rates would pass any trial. Among
        unequal nodes a block may say no more than that its nodes turned out quiet, and neither its
        baseline nor a factor for it predicts well."""
        return samples.blocks_explain_partners(self.history, self.until)


def _helps(fit: Weights, other: Weights, errors: float) -> bool:
    """By that many standard errors, and as many nats, lest two fits differ surely but by
    nothing."""
    gain, error = fit.gain_over(other)
    return gain > errors * max(error, 1 / fit.design.sample.fraction)


def _overturns(fit: Weights, other: Weights) -> bool:
    """A change that came with the late events can only be seen by fitting to them too."""
    first, second = (each.fitted(ALL, FIRST_PASSES).log_likelihood() for each in (fit, other))
    return (first - second) * fit.design.sample.fraction > OVERWHELMING


def _raised(profile: np.ndarray, power: float) -> np.ndarray:
    return profile**power / (profile**power).mean()


def _affinity_columns(design: Design) -> np.ndarray:
    columns, term = np.zeros(len(design.term_of), bool), design.terms[-1]
    assert isinstance(term, NewContacts)
    if term.trusted.any():
        columns[-1 - len(term.decays) : -1] = True
    return columns


def _optional_parts(design: Design) -> list[tuple[str, np.ndarray]]:
    """The given terms go first, as the learnt ones can mostly stand in for them. New contacts
    always stay, as they give every pair a rate and follow the whole log's level. So does a baseline
    that was fit to be tried: the slowest decays would stand in for it, and forecast growth."""
    terms = [
        (term.name, design.term_of == number)
        for number, term in enumerate(design.terms[:-1])
        if not term.steady
    ]
    return [*terms, (_AFFINITY, _affinity_columns(design))]


def _carried_over(trial: Weights, design: Design) -> np.ndarray:
    """A trial's weights as a start in another design, whose affinity may have come or gone."""
    values = Weights.even(design).values
    values[~_affinity_columns(design)] = trial.values[~_affinity_columns(trial.design)]
    before, now = trial.values[_affinity_columns(trial.design)], _affinity_columns(design)
    if len(before) == now.sum():
        values[now] = before
    return values
