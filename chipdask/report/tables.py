"""The report's tables, as rows of text."""

import math
from dataclasses import dataclass

import numpy as np

from chipdask import __version__
from chipdask.report.rate_figures import QUANTITIES, has_values, unit_of
from chipdask.report.reading import Reading
from chipdask.report.wording import MISSING, as_typed, number, percent, several

MOST_SOURCES = 10
_DROPPED = {
    "self_loop": "sender and receiver were the same",
    "outside_window": "outside the chosen period",
    "blank_sender": "no sender",
    "blank_receiver": "no receiver",
    "blank_time": "no time",
    "bad_row": "could not be read",
    "outside_largest_component": "outside the largest connected component",
    "duplicate": "repeated an earlier row",
}


@dataclass(frozen=True)
class Table:
    headings: list[tuple[str, str]]
    """Each column's name and unit."""
    rows: list[list[str]]


def block_pairs(fit: Reading, most: int) -> Table:
    """The block pairs with most events."""
    pairs = fit.pairs.head(most)
    pairs = pairs[pairs["n_events"] > 0]
    links = [fit.blocks.link(a, b) for a, b in pairs[["sender_block", "receiver_block"]].to_numpy()]
    columns = {("Groups", ""): links, ("Events", ""): [f"{n:,}" for n in pairs["n_events"]]}
    for name in ("rate", "mu", "m"):
        if has_values(fit, name):
            unit = unit_of(fit, name)
            shown = map("{:.2f}".format if name == "m" else number, pairs[name] * unit.factor)
            columns[QUANTITIES[name].title, unit.name] = list(shown)
            if name == "m":
                doubts = np.select(
                    [pairs["at_bound"], ~pairs["converged"]], [" (at its bound)", " (rough)"], ""
                )
                cells = columns[QUANTITIES[name].title, unit.name]
                cells[:] = map(str.__add__, cells, doubts.tolist())
    if has_values(fit, "delay"):
        columns["Time to a follow-up", "1 / beta"] = [
            fit.clock.show_duration(delay) if math.isfinite(delay) else MISSING
            for delay in pairs["delay"]
        ]
    if has_values(fit, "misfit"):
        columns["Misfit", "of the senders" * fit.by_sender] = list(map(percent, pairs["misfit"]))
        columns["Fit", ""] = list(pairs["verdict"])
    return Table(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])


def parameters(fit: Reading) -> Table:
    """The estimates of a fit with one block, which has no use for heat maps."""
    estimates, bounds, rows = fit.pairs.iloc[0], fit.intervals(1).iloc[0].copy(), []
    bounds["delay_low"], bounds["delay_high"] = 1 / bounds[["beta_high", "beta_low"]]
    for name, quantity in QUANTITIES.items():
        if name not in ("n_events", "misfit") and has_values(fit, name):
            unit = unit_of(fit, name)
            ends = np.array([bounds.get(f"{name}_{end}", np.nan) for end in ("low", "high")], float)
            span = " to ".join(map(number, ends * unit.factor))
            known = span if not np.isnan(ends).any() else ""
            rows.append([quantity.title, unit.show(estimates[name]), known, quantity.caption])
    return Table([(name, "") for name in ("Quantity", "Estimate", "95% interval", "Meaning")], rows)


def provenance(fit: Reading) -> list[tuple[str, list[str]]]:
    """What was read, dropped and fitted: a heading and its lines."""
    result, log, settings = fit.result, fit.result.log, fit.result.settings
    source, paths = log.source, [as_typed(path, 2000) for path in log.source.get("sources", [])]
    if len(paths) > MOST_SOURCES:
        paths[MOST_SOURCES:] = [f"and {len(paths) - MOST_SOURCES:,} more"]
    files = several(source["n_files"], "file") if source.get("n_files") else ""
    dropped = [
        f"{several(rows, 'row')}: {_DROPPED.get(why, why.replace('_', ' '))}"
        for why, rows in log.dropped.items()
        if rows
    ]
    direction = "two-sided" if result.two_sided else "undirected" if fit.undirected else "directed"
    method = f"{settings.method}{', counts only' * settings.counts_only}"
    likelihood = result.log_likelihood
    notes = [as_typed(note, 2000) for note in source.get("notes", [])]
    if fit.assumed_unit:
        notes.append(
            f"This page reads the times as {fit.assumed_unit} since 1970; --time-unit says "
            "otherwise. The saved tables keep the log's own unit."
        )
    entries = {
        "Input": paths,
        "Format": [", ".join(filter(None, [as_typed(source.get("format") or ""), files]))],
        "Columns": [f"{role}: {as_typed(c)}" for role, c in source.get("columns", {}).items()],
        "Assumed": notes,
        "Kept": [
            f"{several(log.n_events, f'{direction} event')} among {len(result.nodes):,} nodes"
        ],
        "Dropped": dropped or ["nothing"],
        "Period": [f"{fit.clock.show(log.start)} to {fit.clock.show(log.end)}"],
        "Model": [f"{settings.kind.title}: {settings.kind.description}"],
        "Method": [f"{method}; seed {settings.random_state}; chipdask {__version__}"],
        "Log-likelihood": [f"{likelihood:,.1f}" if math.isfinite(likelihood) else ""],
    }
    return [(name, lines) for name, lines in entries.items() if any(lines)]
