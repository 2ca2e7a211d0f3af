"""Warnings: where the fit is poor or the data odd, and what to do about it."""

from collections.abc import Iterator

import numpy as np

from chipdask.checks.significance import POOR
from chipdask.errors import as_flag, option, spell
from chipdask.model.partition import MAX_BLOCKS
from chipdask.report.check_figures import timeline
from chipdask.report.reading import Reading
from chipdask.report.wording import as_typed, number, percent

NOTABLE_SHARE = 0.05
"""Of the events or rows, for something odd about them to be worth a warning."""
FEW_EVENTS_PER_NODE = 3
UNEVEN_TIME = 4.0
"""How many times busier than the quietest quarter of the window the busiest one may be."""


def cautions(fit: Reading) -> list[tuple[str, str]]:
    """A heading and a sentence or two for each warning."""
    given = [("Take note", as_typed(text, 2000)) for text in fit.result.log.warnings]
    found = [*_about_data(fit), *_about_groups(fit), *_about_timing(fit)]
    return given + [(heading, spell(text, as_flag)) for heading, text in found]


def _about_data(fit: Reading) -> Iterator[tuple[str, str]]:
    log = fit.result.log
    asked = ("outside_window", "duplicate", "outside_largest_component")
    lost = {why: rows for why, rows in log.dropped.items() if why not in asked}
    share = sum(lost.values()) / (sum(lost.values()) + log.n_events)
    if share >= NOTABLE_SHARE:
        why = max(lost, key=lost.__getitem__).replace("_", " ").replace("self loop", "self-loop")
        yield (
            "Many rows were left out",
            f"{percent(share)} of the rows were not used. The commonest reason: {why}.",
        )
    events, n_nodes = fit.node_events, len(fit.result.nodes)
    if fit.result.two_sided:  # A side of a few nodes shares all events among them.
        n_nodes = min(fit.blocks.sizes[side].sum() for side in fit.blocks.sides)
    if n_nodes >= 20 and events.max() >= 0.3 * log.n_events:
        node = fit.ids(np.array([events.argmax()]), 80)[0]
        yield (
            "One node dominates",
            f"{node} takes part in {percent(events.max() / log.n_events)} of the events. If it is "
            "a robot, a mailing list or a placeholder, remove it and fit again.",
        )
    line = timeline(fit)
    so_far = np.append(0, np.cumsum(line.events.sum(axis=0) * np.diff(line.edges) / line.width))
    quarters = np.diff(np.interp(np.linspace(log.start, log.end, 5), line.edges, so_far))
    if log.n_events >= 200 and quarters.max() > UNEVEN_TIME * quarters.min():
        most, least = (percent(part / log.n_events) for part in (quarters.max(), quarters.min()))
        averages = "The model follows that, but the mean rates" if fit.by_sender else "Rates"
        yield (
            "Activity is far from steady",
            f"The busiest quarter of the period has {most} of the events and the quietest {least}. "
            f"{averages} here are averages over it all; {option('start')} and {option('end')} "
            "fit a steadier part.",
        )


def _about_groups(fit: Reading) -> Iterator[tuple[str, str]]:
    result, k = fit.result, fit.k
    rule, sizes = result.selection["rule"], result.sizes
    if fit.is_one_group or rule == "known":
        return
    most = result.settings.max_blocks or (None if rule == "description-length" else MAX_BLOCKS)
    if rule != "given" and k == most:
        remedy = f"{option('max_blocks')} raises that"
        yield "There may be more groups", f"The search stopped at {k}; {remedy}."
    values, threshold = (result.selection.get(name) for name in ("singular_values", "threshold"))
    # A search by description length keeps only the spectrum that it began from.
    if rule == "given" and values and threshold and "spectral_blocks" not in result.selection:
        clear = max(1, sum(value > threshold for value in values))
        if clear < 0.75 * k:
            yield (
                "Some groups may be arbitrary",
                f"You asked for {k:,} groups, but the evidence supports about {clear:,}. "
                f"{option('n_blocks', 'auto')} lets the data choose.",
            )
    typical = np.median(fit.node_events)
    if typical < FEW_EVENTS_PER_NODE and not fit.unplaced.any():
        yield (
            "Most nodes have very few events",
            f"Half of them have {number(typical)} or fewer, so their group is little more than a "
            "guess. The groups of active nodes are more reliable.",
        )
    if sizes.max() >= 0.95 * sizes.sum() and not result.two_sided:
        advice = f" Try {option('method', 'robust')}." if result.settings.method == "paper" else ""
        yield (
            "One group holds nearly all nodes",
            f"The others may be only a few very busy nodes each.{advice}",
        )


def _about_timing(fit: Reading) -> Iterator[tuple[str, str]]:
    result, pairs = fit.result, fit.pairs
    log = result.log

    def share(rows: object) -> float:
        return float(pairs["n_events"][rows].sum() / log.n_events)

    if fit.fits_poorly:
        where = "The timing check fails"
        if not fit.is_one_group:
            units = "groups of senders" if fit.by_sender else "pairs of groups"
            where += f" for {units} with {percent(fit.verdict_shares[POOR])} of the events"
        advice = (
            "A coarse clock, scheduled events and changes over time are the usual causes."
            if result.settings.kind.adaptive
            else f"{option('model', 'adaptive')} allows a weekly rhythm, replies and unequal "
            "nodes, and usually fits real logs better."
        )
        yield "The fit is poor", f"{where}. Event counts and mean rates still hold. {advice}"
    # The fit's own warnings tell of the block pairs whose search fell short.
    thin = share(pairs["degenerate"].astype(bool) & pairs["converged"] & ~pairs["at_bound"])
    if thin >= NOTABLE_SHARE and fit.is_bursty and not fit.by_sender:
        yield (
            "Some estimates rest on too little",
            f"{percent(thin)} of the events are in pairs of groups with too little data for an "
            "estimate of their own. They are marked degenerate in block_pairs.parquet.",
        )
    if (pooled := 1 - pairs["n_events"].sum() / log.n_events) >= NOTABLE_SHARE:
        yield (
            "Quiet pairs of groups are pooled",
            f"{percent(pooled)} of the events are between groups that seldom meet. Those pairs of "
            "groups share one estimate, in pooled_block_pairs.parquet.",
        )
    if share(pairs["m"] >= 1) >= NOTABLE_SHARE and not fit.by_sender:
        yield (
            "Some bursts never die out",
            "In places an event prompts one or more others on average, which often means that "
            "activity grew during the period. Do not forecast far ahead from this fit.",
        )
    if (
        not result.settings.kind.many_decays
        and share((pairs["delay"] > log.duration) & (pairs["m"] > 0.05)) >= 0.2
    ):
        yield (
            "Bursts outlast the log",
            "Follow-ups take longer than the whole period, so they reflect lasting differences "
            "between pairs more than real bursts.",
        )
