"""A fit in a screenful of plain text."""

import calendar
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from chipdask.checks.significance import POOR, POOR_SHARE
from chipdask.model.result import Result
from chipdask.read import Clock

RULES = {
    "given": "as asked",
    "known": "known beforehand",
    "description-length": "chosen by description length",
    "bethe-hessian": "chosen by the Bethe-Hessian",
    "eigengap": "chosen by the eigengap",
    "held-out": "chosen by held-out likelihood",
}
SHOWN_SIZES = 12
SHOWN_PAIRS = 5


def summary(result: Result) -> str:
    log, settings, sizes = result.log, result.settings, result.sizes
    clock = log.shown_clock
    window = f"{clock.show(log.start)} to {clock.show(log.end)}"
    assumed = f"taken as {log.assumed_unit} since 1970; --time-unit says otherwise"
    shown = ", ".join(f"{size:,}" for size in sizes[:SHOWN_SIZES])
    direction = (
        "two-sided" if result.two_sided else "undirected" if result.undirected else "directed"
    )
    facts = {
        "Events": f"{log.n_events:,}, {direction}",
        "Nodes": f"{len(result.nodes):,}, in {log.n_pairs:,} pairs that met",
        "Window": f"{window} ({clock.show_duration(log.duration)})",
        **({"Times": assumed} if log.assumed_unit else {}),
        **reading_facts(log.source, log.dropped),
        "Blocks": f"{len(sizes):,}, {RULES[result.selection['rule']]}",
        "Block sizes": shown + (", ..." if len(sizes) > SHOWN_SIZES else ""),
    }
    if "placed" in result.nodes and (unplaced := int((~result.nodes["placed"]).sum())):
        facts["Unplaced"] = (
            f"{unplaced:,} nodes have too few partners to place; see their confidence"
        )
    if result.pooled is not None:
        share = result.pooled["n_events"].iloc[0] / log.n_events
        facts["Pooled"] = f"the block pairs with few or no events, which hold {share:.1%} of all"
    facts |= _adaptive_facts(result)
    if not settings.counts_only:
        per_event = result.log_likelihood / log.n_events
        facts["Log-likelihood"] = f"{result.log_likelihood:,.1f} ({per_event:.3f} an event)"
    lines = [f"{settings.kind.title}, {settings.method} method", *fact_lines(facts)]

    table = result.block_pairs[result.block_pairs["n_events"] > 0]
    lines += [
        "",
        "Busiest block pairs",
        *_pair_lines(result, table.nlargest(SHOWN_PAIRS, "n_events")),
    ]
    bursty = table[~table["degenerate"] & (table["m"] > 0)]
    if len(table) > 1 and len(bursty):
        lines += [
            "",
            "Burstiest block pairs",
            *_pair_lines(result, bursty.nlargest(SHOWN_PAIRS, "m")),
        ]
    lines += ["", f"mu: conversations that one pair starts per {_unit(clock)}."]
    if settings.kind.bursts:
        lines.append("m: further events that each event sets off; nearer 1 is burstier.")
    if settings.kind.bursts and not settings.counts_only:
        lines.append("delay: the usual wait for such a follow-up, 1 / beta.")
    checked = result.checks.residuals
    if checked["n_events"][checked["verdict"] == POOR].sum() >= POOR_SHARE * log.n_events:
        advice = (
            "" if settings.kind.adaptive else " Try --model adaptive, which is made for real logs."
        )
        lines += ["", f"The model describes this log's timing poorly.{advice}"]
    return "\n".join(lines)


def _adaptive_facts(result: Result) -> dict[str, str]:
    facts, rhythm = {}, result.intensity.rhythm
    if not rhythm.flat:
        day, hour = divmod(int(rhythm.profile.argmax()), 24)
        zone = f" ({rhythm.timezone})" if rhythm.timezone else ""
        facts["Rhythm"] = (
            f"busiest on {calendar.day_name[day]}s at {hour:02d}:00{zone}, "
            f"{rhythm.profile.max():.1f} times the mean"
        )
    if result.causes is not None:
        shares = result.overall_causes().items()
        facts["Causes"] = ", ".join(f"{x:.0%} {str(name).replace('_', ' ')}" for name, x in shares)
    return facts | ({"Learning": " ".join(result.notes)} if result.notes else {})


def reading_facts(source: dict[str, Any], dropped: dict[str, int]) -> dict[str, str]:
    """Which columns were taken, what was assumed, and what was left out."""
    columns = ", ".join(f"{role} = {name}" for role, name in source.get("columns", {}).items())
    reasons = ", ".join(f"{rows:,} {why.replace('_', ' ')}" for why, rows in dropped.items())
    notes = " ".join(source.get("notes", []))
    return {
        "Columns": columns,
        **({"Notes": notes} if notes else {}),
        "Dropped": reasons or "nothing",
    }


def fact_lines(facts: dict[str, str]) -> list[str]:
    # A column's name is the user's text, and must not steer the terminal.
    return [
        f"  {name:<15} {''.join(c if c.isprintable() else ascii(c)[1:-1] for c in text)}"
        for name, text in facts.items()
    ]


def table_lines(columns: dict[str, Sequence[str]]) -> list[str]:
    """Right-aligned columns under their names."""
    cells = [[name, *values] for name, values in columns.items()]
    padded = [[cell.rjust(max(map(len, column))) for cell in column] for column in cells]
    return ["  " + "  ".join(row) for row in zip(*padded, strict=True)]


def _pair_lines(result: Result, rows: pd.DataFrame) -> list[str]:
    arrow, clock = "--" if result.undirected else "->", result.log.shown_clock
    ends = zip(rows["sender_block"], rows["receiver_block"], strict=True)
    columns: dict[str, Sequence[str]] = {
        "blocks": [f"{a} {arrow} {b}" for a, b in ends],
        "events": [f"{n:,}" for n in rows["n_events"]],
        "per pair": [
            f"{n:,.0f}" if n >= 100 else f"{n:.3g}" for n in rows["n_events"] / rows["n_pairs"]
        ],
        "mu": [f"{mu:.3g}" for mu in rows["mu"]],
    }
    if result.settings.kind.bursts:
        columns["m"] = [f"{m:.3f}" for m in rows["m"]]
    if "m_reply" in rows and not result.undirected:
        columns["of which replies"] = [f"{m:.3f}" for m in rows["m_reply"]]
    if np.isfinite(rows["beta"]).all():
        delays = zip(rows["m"], 1 / rows["beta"], strict=True)
        columns["delay"] = [clock.show_duration(wait) if m >= 5e-4 else "-" for m, wait in delays]
    return table_lines(columns)


def _unit(clock: Clock) -> str:
    return clock.show_duration(1).removeprefix("1 ")
