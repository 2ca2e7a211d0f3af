"""The page put together from its findings, figures and tables."""

import base64
import hashlib
import math
import re
from collections.abc import Sequence
from importlib.resources import files
from typing import TYPE_CHECKING, Any

from chipdask.model.result import Result
from chipdask.report import check_figures, group_figures, habits, members, rate_figures, tables
from chipdask.report.cautions import cautions
from chipdask.report.chart import Chart, Grid
from chipdask.report.findings import find
from chipdask.report.lookup import look_up
from chipdask.report.matrix_figure import count_matrix
from chipdask.report.rate_figures import QUANTITIES, has_values, heat_map
from chipdask.report.reading import Reading
from chipdask.report.section import Section
from chipdask.report.templating import environment
from chipdask.report.wording import as_typed

if TYPE_CHECKING:
    from chipdask.anomalies import Anomalies

MOST_ROWS = 100


def render(result: Result, opening: Sequence[Section] = ()) -> str:
    """The report: one HTML document with no outside reference, whose only script is the look-up.

    The `opening` sections come before those on the fit.
    """
    fit = Reading(result)
    many = not fit.is_one_group
    # Summaries of many terms have no jump or decay of their own, and their check is by sender.
    skipped = ["alpha", "beta", "misfit"] * fit.by_sender
    if "m_reply" in fit.pairs and not fit.pairs["m_reply"].any():
        skipped += ["m_self", "m_reply"]
    shown = [name for name in QUANTITIES if many and has_values(fit, name) and name not in skipped]
    maps = {name: heat_map(fit, name, fit.overview) for name in shown}
    events, misfit = maps.pop("n_events", None), maps.pop("misfit", None)
    estimated = [name for name in ("mu", "m", "alpha", "beta") if name in shown]
    bounds = fit.intervals(12)
    figures: dict[str, list[Chart | Grid | None]] = {
        "groups": [
            group_figures.singular_values(fit),
            group_figures.held_out(fit),
            group_figures.block_sizes(fit.overview) if many else None,
            count_matrix(fit),
            events,
            group_figures.confidence(fit) if fit.unplaced.any() else None,
        ],
        "habits": [habits.rhythm(fit), habits.causes(fit)],
        "rates": [*maps.values(), rate_figures.time_scales(fit)],
        "intervals": [rate_figures.intervals(fit, name, bounds) for name in estimated],
        "activity": [check_figures.activity(fit)],
        "checks": [check_figures.waits(fit), check_figures.pair_counts(fit), misfit],
    }
    script = files(__package__).joinpath("templates", "lookup.js").read_text("utf-8")
    return (
        environment()
        .get_template("report.html")
        .render(
            **_overview(fit),
            figures={name: list(filter(None, found)) for name, found in figures.items()},
            opening=opening,
            entries=members.entries(fit),
            look_up=look_up(fit, [row for section in opening for row in section.node_rows]),
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            table=tables.block_pairs(fit, MOST_ROWS) if many else tables.parameters(fit),
            provenance=tables.provenance(fit),
        )
    )


def render_day(result: Result, found: "Anomalies") -> str:
    """The report, opening with what was unusual in a scored window."""
    from chipdask.report.day import day_section

    return render(result, [day_section(result, found)])


def notebook_html(result: Result) -> str:
    """The findings and the busiest block pairs, as a fragment that styles only itself."""
    fit = Reading(result)
    shown = [name for name in ("rate", "m") if not fit.is_one_group and has_values(fit, name)]
    return (
        environment()
        .get_template("notebook.html")
        .render(
            **_overview(fit),
            figures=[heat_map(fit, name, fit.overview) for name in shown],
            table=tables.parameters(fit) if fit.is_one_group else tables.block_pairs(fit, 5),
        )
    )


def _overview(fit: Reading) -> dict[str, Any]:
    log = fit.result.log
    sources = log.source.get("sources") if log.source.get("n_files") else None
    name = as_typed(re.split(r"[/\\]", sources[0].rstrip("/\\"))[-1], 80) if sources else ""
    return {
        "fit": fit,
        "settings": fit.result.settings,
        "name": name + (f" and {len(sources) - 1:,} more" if sources and len(sources) > 1 else ""),
        "model": fit.result.settings.kind.title,
        "totals": [
            (f"{log.n_events:,}", "events"),
            (f"{len(fit.result.nodes):,}", "nodes"),
            (f"{fit.k:,}", "group" if fit.k == 1 else "groups"),
            fit.clock.show_duration(log.duration).split(" ", 1),
        ],
        "period": _period(fit),
        "findings": find(fit),
        "cautions": cautions(fit),
    }


def _period(fit: Reading) -> list[str]:
    """The window's ends, without digits that are nothing beside its length."""
    log, clock = fit.result.log, fit.clock
    if not clock.show(log.start).endswith("UTC"):
        digits = max(0, 3 - math.floor(math.log10(log.duration)))
        return [clock.show(round(end, digits)) for end in (log.start, log.end)]
    ends = log.start, log.end
    if log.duration <= clock.duration("5d"):
        return [clock.show(end) for end in ends]
    # Bare dates are those of the log's wall clock, as a nightly window's are.
    stamps = filter(None, map(clock.timestamp, ends))
    return [str(stamp.tz_convert(clock.timezone or "UTC").date()) for stamp in stamps]
