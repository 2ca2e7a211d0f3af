"""What a fit found, in sentences for someone who knows the data and not the model."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from chipdask.checks.significance import CLOSE, GOOD, LEAST_EVENTS, POOR, UNCHECKED
from chipdask.report.reading import Reading
from chipdask.report.wording import as_typed, listed, number, percent, several

_RULES = {
    "given": "You asked for this number.",
    "known": "You supplied them.",
    "bethe-hessian": "That is how many stand out from chance.",
    "eigengap": "The number was chosen by the largest drop in the singular values.",
    "held-out": "That number predicted later events best.",
}


@dataclass(frozen=True)
class Finding:
    topic: str
    headline: str
    detail: str
    section: str
    """The id of the section that has the evidence."""


def find(fit: Reading) -> list[Finding]:
    makers = (_groups, _busiest, _burstiest, _burst_length, _replies, _agreement)
    return [finding for make in makers if (finding := make(fit))]


def _where(fit: Reading, row: Any) -> str:
    return fit.phrase(int(row["sender_block"]), int(row["receiver_block"]))


def _groups(fit: Reading) -> Finding:
    sizes, rule = fit.result.sizes, fit.result.selection["rule"]
    if fit.k == 1:
        leaders = listed([as_typed(node, 40) for node, _ in fit.members(0, 3)])
        asked = rule in ("given", "known")
        headline = "All nodes are treated as one group" if asked else "No separate groups stand out"
        detail = f"Every figure describes all {sizes[0]:,} nodes together."
        return Finding("Groups", headline, f"{detail} The most active are {leaders}.", "groups")
    pairs = fit.pairs
    inside = pairs[pairs["sender_block"] == pairs["receiver_block"]]
    share, chance = (inside[name].sum() / pairs[name].sum() for name in ("n_events", "n_pairs"))
    span = f"{sizes.min():,} to " * int(sizes.min() < sizes.max()) + several(sizes.max(), "node")
    detail = (
        f"{_RULES.get(rule, '')} They have {span} each. Events stay within a group "
        f"{percent(share)} of the time, against {percent(chance)} with random partners."
    )
    return Finding("Groups", f"The nodes fall into {fit.k:,} groups", detail.strip(), "groups")


def _busiest(fit: Reading) -> Finding:
    pairs, log = fit.pairs, fit.result.log
    most = pairs.iloc[0]
    if fit.k == 1:
        headline = f"{percent(most['n_active_pairs'] / most['n_pairs'])} of pairs ever interact"
        detail = (
            f"That is {most['n_active_pairs']:,.0f} of {several(most['n_pairs'], 'pair')}, "
            f"with {number(log.n_events / most['n_active_pairs'])} events each on average."
        )
        return Finding("Activity", headline[0].upper() + headline[1:], detail, "rates")
    keenest = fit.solid_pairs.loc[fit.solid_pairs["rate"].idxmax()]
    times = keenest["rate"] * log.duration * pairs["n_pairs"].sum() / log.n_events
    also = "it is also the most intense" if keenest.name == most.name else "the most intense is"
    where = "" if keenest.name == most.name else f" {_where(fit, keenest)}"
    detail = (
        f"It has {several(most['n_events'], 'event')}, {percent(most['n_events'] / log.n_events)} "
        f"of the log. Pair for pair, {also}{where}, at {number(times, 2)} times the average rate."
    )
    return Finding("Busiest", f"Traffic is heaviest {_where(fit, most)}", detail, "rates")


def _burst_size(m: float) -> str:
    if m >= 0.99:
        return f"each event prompts {m:.2f} more, so activity keeps itself going"
    return f"each event prompts {m:.2f} more, so a burst averages {number(1 / (1 - m), 2)} events"


def _burstiest(fit: Reading) -> Finding | None:
    if not fit.is_bursty:
        return None
    pairs, typical = fit.solid_pairs, fit.typical("m")
    top = pairs.loc[pairs["m"].idxmax()]
    if top["m"] < 0.05:
        detail = "An event hardly raises the chance of another soon after."
        return Finding("Bursts", "Events do not come in bursts", detail, "rates")
    if fit.k == 1:
        detail = f"On average {_burst_size(top['m'])}."
        return Finding("Bursts", "Events come in bursts", detail, "rates")
    detail = f"There, {_burst_size(top['m'])}. Across the log, the typical figure is {typical:.2f}."
    return Finding("Burstiest", f"Bursts are largest {_where(fit, top)}", detail, "rates")


def _burst_length(fit: Reading) -> Finding | None:
    delay, m, show = fit.typical("delay"), fit.typical("m"), fit.clock.show_duration
    if not (np.isfinite(delay) and m >= 0.05):
        return None
    headline = f"A follow-up comes after about {show(delay)}"
    detail = ""
    if fit.result.settings.model == "reciprocal":
        detail = "That is the middle of a wide range: this model mixes fast and slow follow-ups."
    elif m < 0.99:
        headline = f"A burst fades over about {show(delay / (1 - m))}"
        detail = (
            f"Within it, a follow-up comes about {show(delay)} after the event that prompts it."
        )
    delays = fit.solid_pairs.dropna(subset="delay").query("m >= 0.05").head(100)
    if len(delays) > 1 and delays["delay"].max() > 1.5 * delays["delay"].min():
        fast, slow = delays.loc[delays["delay"].idxmin()], delays.loc[delays["delay"].idxmax()]
        detail += (
            f" That ranges from {show(fast['delay'])} ({_where(fit, fast)}) "
            f"to {show(slow['delay'])} ({_where(fit, slow)})."
        )
    return Finding("Burst length", headline, detail.strip(), "rates")


def _replies(fit: Reading) -> Finding | None:
    if "m_reply" not in fit.pairs or fit.undirected:
        return None
    result = fit.result
    events = result.matrix("n_events") / result.log.n_events
    replies = 100 * (events.T * result.matrix("m_reply")).sum()
    repeats = 100 * (events * result.matrix("m_self")).sum()
    detail = f"They also prompt {repeats:.0f} more from the same sender to the same receiver."
    return Finding("Replies", f"Every 100 events draw about {replies:.0f} replies", detail, "rates")


def _agreement(fit: Reading) -> Finding:
    shares = fit.verdict_shares
    if shares[UNCHECKED] > 0.5:
        reason = f"Most events are in pairs of groups with fewer than the {LEAST_EVENTS} it takes."
        if fit.result.settings.counts_only:
            reason = "A counts-only fit does not look at when events happen."
        return Finding("Fit", "The timing of events was not checked", reason, "checks")
    checked = fit.pairs.dropna(subset="misfit")
    size = np.average(checked["misfit"], weights=checked["n_events"])
    detail = f"It misplaces {percent(size)} of the waits between events"
    if fit.fits_poorly:
        headline = "The model misses much of the timing"
        detail += ". Read burst sizes and lengths as rough averages."
    elif shares[GOOD] >= 0.8 * (1 - shares[UNCHECKED]):
        headline = "The model describes the timing well"
        detail += ", about what chance alone would give."
    else:
        headline = "The model describes the timing fairly well"
        detail += ": more than chance, but not much."
    if fit.k > 1:
        counts = checked["verdict"].value_counts()
        parts = [f"{name} for {counts[name]:,}" for name in (GOOD, CLOSE, POOR) if name in counts]
        detail += f" Of {len(checked):,} pairs of groups checked, the fit is {listed(parts)}."
    return Finding("Fit", headline, detail, "checks")
