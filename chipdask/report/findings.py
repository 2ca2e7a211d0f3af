"""What a fit found, in sentences for someone who knows the data and not the model."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from chipdask.checks.significance import CLOSE, GOOD, LEAST_EVENTS, POOR, POOR_MISFIT, UNCHECKED
from chipdask.report.group_findings import groups_finding, unplaced_finding
from chipdask.report.habits import causes_finding, rhythm_finding
from chipdask.report.reading import MOST_RIVALS, Reading
from chipdask.report.wording import Finding, listed, number, percent, rough_length, several

NEAR = 0.9
LEAST_M = 0.05
"""Below this, events are not called bursty."""


def find(fit: Reading) -> list[Finding]:
    length = _follow_ups if fit.has_many_decays else _burst_length
    bursts = _burstiest if fit.result.causes is None else causes_finding
    makers = (
        groups_finding,
        unplaced_finding,
        _busiest,
        rhythm_finding,
        bursts,
        length,
        _agreement,
    )
    return [finding for make in makers if (finding := make(fit))]


def _where(fit: Reading, row: Any) -> str:
    return fit.blocks.phrase(int(row["sender_block"]), int(row["receiver_block"]))


def _rivals(sizes: pd.Series) -> str:
    """A narrow win should not read as a clear one."""
    others = int((sizes >= NEAR * sizes.max()).sum()) - 1
    if others == 1:
        return " One other pair of groups comes close."
    return f" Another {others:,} pairs of groups come close." if others else ""


def _busiest(fit: Reading) -> Finding:
    pairs, log = fit.pairs, fit.result.log
    most = pairs.iloc[0]
    if fit.is_one_group:
        active, possible = most["n_active_pairs"], most["n_pairs"]
        headline = f"{percent(active / possible).capitalize()} of pairs ever interact"
        each = number(log.n_events / active, 2)
        detail = f"That is {active:,.0f} of {possible:,.0f}, with {each} events each on average."
        return Finding("Activity", headline, detail, "rates")
    rates = fit.solid_pairs["rate"]
    times = number(
        rates.max() * log.duration * fit.result.by_row("n_pairs").sum() / log.n_events, 2
    )
    where = _where(fit, pairs.loc[rates.idxmax()])
    keenest = "it still leads" if rates.idxmax() == most.name else f"it is heaviest {where}"
    detail = (
        f"That is {several(most['n_events'], 'event')}, {percent(most['n_events'] / log.n_events)} "
        f"of the log.{_rivals(pairs['n_events'])} Allowing for the groups' sizes {keenest}, "
        f"at {times} times the average rate."
    )
    return Finding("Busiest", f"Traffic is heaviest {_where(fit, most)}", detail, "rates")


def _runs_on(fit: Reading, m: float, delay: float) -> bool:
    """Whether bursts are so long that the window shows only their beginnings."""
    return m >= 0.99 or delay / (1 - m) > fit.result.log.duration / 2


def _burstiest(fit: Reading) -> Finding | None:
    if not fit.is_bursty:
        return None
    pairs = fit.solid_pairs
    top = pairs.loc[pairs["m"].idxmax()]
    if top["m"] < LEAST_M:
        detail = "An event hardly raises the chance of another soon after."
        return Finding("Bursts", "Events do not come in bursts", detail, "rates")
    detail = f"an event prompts {top['m']:.2f} follow-ups on average, so "
    if _runs_on(fit, top["m"], top["delay"]):
        detail += "contact tends to carry on once it has begun."
    else:
        detail += f"a burst averages {number(1 / (1 - top['m']), 2)} events."
    if fit.is_one_group:
        return Finding("Bursts", "Events come in bursts", detail.capitalize(), "rates")
    rivals = _rivals(1 / (1 - pairs["m"].clip(upper=0.99)))
    detail = f"There, {detail}{rivals} The log's typical figure is {fit.typical('m'):.2f}."
    if len(pairs) == MOST_RIVALS and fit.has_families:
        detail += f" Only the {MOST_RIVALS} busiest pairs of groups were compared."
    return Finding("Burstiest", f"Bursts are largest {_where(fit, top)}", detail, "rates")


def _burst_length(fit: Reading) -> Finding | None:
    delay, m, show = fit.typical("delay"), fit.typical("m"), partial(rough_length, fit.clock)
    if not (np.isfinite(delay) and m >= LEAST_M):
        return None
    headline = f"A follow-up comes after about {show(delay)}"
    if _runs_on(fit, m, delay):
        detail = "Bursts outlast much of the log, so they are lasting ties more than conversations."
    else:
        headline = f"A burst fades over about {show(delay / (1 - m))}"
        detail = f"Within it, each follow-up comes about {show(delay)} after its cause."
    delays = fit.solid_pairs[fit.solid_pairs["m"] >= LEAST_M].head(100)
    if delays["delay"].max() > 1.5 * delays["delay"].min():
        fast, slow = delays.loc[delays["delay"].idxmin()], delays.loc[delays["delay"].idxmax()]
        detail += (
            f" The wait is shortest {_where(fit, fast)} ({show(fast['delay'])}) "
            f"and longest {_where(fit, slow)} ({show(slow['delay'])})."
        )
    return Finding("Burst length", headline, detail, "rates")


def _follow_ups(fit: Reading) -> Finding | None:
    """A bank's time scales lie too far apart for one burst length."""
    delays, own, reply = fit.follow_ups
    if (own + reply).sum() < LEAST_M:
        return None

    def by(weights: np.ndarray, share: float) -> str:
        ages = np.geomspace(delays[0] / 20, delays[-1] * 3, 400)
        arrived = -np.expm1(-ages[:, None] / delays) @ weights / weights.sum()
        return rough_length(fit.clock, np.interp(share, arrived, ages))

    if reply.sum() < LEAST_M:
        detail = f"The quickest tenth come within {by(own + reply, 0.1)}."
        detail += " Replies play little part." * (not fit.undirected and not fit.result.two_sided)
        headline = f"Half of all follow-ups come within {by(own + reply, 0.5)}"
        return Finding("Burst length", headline, detail, "rates")
    detail = f"Every 100 events draw about {100 * reply.sum():.0f} replies."
    if fit.result.causes is not None:  # The finding on causes has the shares.
        detail = f"The quickest tenth come within {by(reply, 0.1)}."
        if own.sum() >= LEAST_M:
            detail += f" Half of all repeats come within {by(own, 0.5)}."
    elif own.sum() >= LEAST_M:
        detail += (
            f" They also prompt {100 * own.sum():.0f} repeats in the same direction, "
            f"half of them within {by(own, 0.5)}."
        )
    return Finding(
        "Burst length", f"Half of all replies come within {by(reply, 0.5)}", detail, "rates"
    )


def _agreement(fit: Reading) -> Finding:
    shares = fit.verdict_shares
    if shares[UNCHECKED] > 0.5:
        reason = f"Most events are in pairs of groups with fewer than the {LEAST_EVENTS} it takes."
        if fit.result.settings.counts_only:
            reason = "A counts-only fit does not look at when events happen."
        return Finding("Fit", "The timing of events was not checked", reason, "checks")
    checked = fit.pairs.dropna(subset="misfit")
    size = np.average(checked["misfit"], weights=checked["n_events"])
    detail = f"Of all events, {percent(size)} come sooner or later than it expects"
    if fit.fits_poorly:
        headline = f"The model misses {'much' if size >= 2 * POOR_MISFIT else 'some'} of the timing"
        detail += ". Read burst sizes and lengths as rough averages." if fit.is_bursty else "."
    elif shares[GOOD] >= 0.8 * (1 - shares[UNCHECKED]):
        headline = "The model describes the timing well"
        detail += ", about what chance alone would give."
    else:
        headline = "The model describes the timing fairly well"
        detail += ": more than chance, but not much."
    if fit.by_sender:
        checked = checked.drop_duplicates("sender_block")
    if len(checked) > 1:
        counts = checked["verdict"].value_counts()
        parts = [f"{name} for {counts[name]:,}" for name in (GOOD, CLOSE, POOR) if name in counts]
        verdict = listed(parts) if len(parts) > 1 else f"{counts.index[0]} for all {len(checked):,}"
        units = "groups of senders" if fit.by_sender else "pairs of groups"
        detail += f" Of the {units} checked, the fit is {verdict}."
    return Finding("Fit", headline, detail, "checks")
