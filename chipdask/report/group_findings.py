"""What a fit found of the groups, and of the nodes that it could not place."""

import numpy as np

from chipdask.checks.partners import busiest
from chipdask.report.reading import Reading
from chipdask.report.wording import Finding, listed, percent, several

_RULES = {
    "given": "You asked for this number.",
    "known": "You supplied them.",
    "description-length": "That many describe the log most briefly.",
    "bethe-hessian": "That is how many stand out from chance.",
    "eigengap": "The number was chosen by the largest drop in the singular values.",
    "held-out": "That number predicted later events best.",
}


def groups_finding(fit: Reading) -> Finding:
    sizes, rule, two_sided = fit.blocks.sizes, fit.result.selection["rule"], fit.result.two_sided
    if fit.is_one_group:
        leaders = listed(fit.ids(busiest(fit.node_events, 3), 40))
        one = "Each side is" if two_sided else "All nodes are"
        asked = rule in ("given", "known")
        headline = f"{one} treated as one group" if asked else "No separate groups stand out"
        detail = f"Every figure describes all {sizes.sum():,} nodes together."
        return Finding("Groups", headline, f"{detail} The most active are {leaders}.", "groups")
    span = f"{sizes.min():,} to " * int(sizes.min() < sizes.max()) + several(sizes.max(), "node")
    headline, sentences = f"The nodes fall into {fit.k:,} groups", [f"They have {span} each."]
    if two_sided:
        senders, receivers = map(len, fit.blocks.sides)
        headline = (
            f"Senders fall into {several(senders, 'group')}, and receivers into {receivers:,}"
        )
    else:
        inside = fit.result.by_row("n_events")[fit.result.intensity.pairs.inside].sum()
        totals = fit.result.nodes.groupby("block")[["sent", "received"]].sum()
        chance = (totals / totals.sum()).prod(axis=1).sum()
        sentences.append(
            f"Events stay within a group {percent(inside / fit.result.log.n_events)} of the time, "
            f"against {percent(chance)} with random partners."
        )
    if fit.has_families:
        sentences.append(f"This page gathers them into {fit.overview.k} families of like groups.")
    return Finding("Groups", headline, " ".join([_RULES[rule], *sentences]), "groups")


def unplaced_finding(fit: Reading) -> Finding | None:
    if not (count := int(fit.unplaced.sum())):
        return None
    nodes = fit.result.nodes[fit.unplaced]
    share = fit.node_events[fit.unplaced].sum() / fit.node_events.sum()
    most = int(np.max(nodes["partners"]))
    detail = (
        f"That is {percent(count / len(fit.unplaced))} of the nodes, with {percent(share)} of the "
        f"activity and at most {several(most, 'partner')} each. Their group is a guess, with a "
        f"{percent(nodes['confidence'].mean())} chance on average of being right. In nodes.parquet "
        "they have placed = false."
    )
    headline = (
        f"{several(count, 'node')} {'has' if count == 1 else 'have'} too few partners to place"
    )
    return Finding("Unplaced", headline, detail, "groups")
