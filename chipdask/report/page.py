"""The page put together from its findings, figures and tables."""

import math
import re
from functools import cache
from typing import Any

import jinja2

from chipdask.model.result import Result
from chipdask.report import check_figures, group_figures, rate_figures, svg, tables
from chipdask.report.cautions import cautions
from chipdask.report.chart import Chart, Grid
from chipdask.report.findings import find
from chipdask.report.rate_figures import QUANTITIES, has_values, heat_map
from chipdask.report.reading import Reading
from chipdask.report.wording import as_typed, split_options

MOST_GROUPS = 200
"""Heat maps and member lists stop here, which keeps the page small at any k."""
MOST_ROWS = 100


def render(result: Result) -> str:
    """The report: one HTML document with no script and no outside reference."""
    fit = Reading(result)
    maps = {
        name: heat_map(fit, name, MOST_GROUPS)
        for name in QUANTITIES
        if fit.k > 1 and has_values(fit, name)
    }
    events, misfit = maps.pop("n_events", None), maps.pop("misfit", None)
    estimated = [n for n in ("mu", "m", "alpha", "beta") if fit.k > 1 and has_values(fit, n)]
    bounds = fit.intervals(12)
    figures: dict[str, list[Chart | Grid | None]] = {
        "groups": [
            group_figures.singular_values(fit),
            group_figures.held_out(fit),
            group_figures.block_sizes(fit) if fit.k > 1 else None,
            group_figures.count_matrix(fit),
            events,
        ],
        "rates": [*maps.values(), rate_figures.time_scales(fit)],
        "intervals": [rate_figures.intervals(fit, name, bounds) for name in estimated],
        "activity": [check_figures.activity(fit)],
        "checks": [check_figures.waits(fit), check_figures.pair_counts(fit), misfit],
    }
    return _template("report.html").render(
        **_overview(fit),
        figures={name: list(filter(None, found)) for name, found in figures.items()},
        groups=tables.groups(
            fit, MOST_GROUPS, members=18 if fit.k == 1 else 12 if fit.k <= 5 else 6
        ),
        table=tables.block_pairs(fit, MOST_ROWS) if fit.k > 1 else tables.parameters(fit),
        provenance=tables.provenance(fit),
    )


def notebook_html(result: Result) -> str:
    """The findings and the busiest block pairs, as a fragment that styles only itself."""
    fit = Reading(result)
    shown = [name for name in ("rate", "m") if fit.k > 1 and has_values(fit, name)]
    return _template("notebook.html").render(
        **_overview(fit),
        figures=[heat_map(fit, name, MOST_GROUPS) for name in shown],
        table=tables.block_pairs(fit, 5) if fit.k > 1 else tables.parameters(fit),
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
    length = len("2024-01-31") if log.duration > clock.duration("5d") else None
    return [clock.show(end)[:length] for end in (log.start, log.end)]


@cache
def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("chipdask.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals.update(lay_out=svg.lay_out, split_options=split_options)
    return environment.get_template(name)
