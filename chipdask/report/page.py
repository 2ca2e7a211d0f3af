"""The page put together from its findings, figures and tables."""

import re
from functools import cache
from typing import Any

import jinja2

from chipdask.model.result import Result
from chipdask.model.summary import MODEL_NAMES
from chipdask.report import check_figures, group_figures, rate_figures, svg, tables
from chipdask.report.cautions import cautions
from chipdask.report.findings import find
from chipdask.report.rate_figures import QUANTITIES, has_values, heat_map
from chipdask.report.reading import Reading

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
    misfit = maps.pop("misfit", None)
    estimated = [n for n in ("mu", "m", "alpha", "beta") if fit.k > 1 and has_values(fit, n)]
    figures = {
        "groups": [
            group_figures.singular_values(fit),
            group_figures.held_out(fit),
            group_figures.block_sizes(fit) if fit.k > 1 else None,
        ],
        "matrix": [group_figures.count_matrix(fit)],
        "rates": [*maps.values(), rate_figures.time_scales(fit)],
        "intervals": [rate_figures.intervals(fit, name) for name in estimated],
        "activity": [check_figures.activity(fit)],
        "checks": [check_figures.waits(fit), check_figures.pair_counts(fit), misfit],
    }
    return _template("report.html").render(
        **_overview(fit),
        figures={name: list(filter(None, found)) for name, found in figures.items()},
        groups=tables.groups(fit, MOST_GROUPS, members=10),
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
    log, sources = fit.result.log, tables.sources(fit)
    name = re.split(r"[/\\]", sources[0].rstrip("/\\"))[-1] if log.source.get("n_files") else ""
    return {
        "fit": fit,
        "settings": fit.result.settings,
        "name": name + (f" and {len(sources) - 1:,} more" if name and len(sources) > 1 else ""),
        "model": MODEL_NAMES[fit.result.settings.model],
        "totals": [
            (f"{log.n_events:,}", "events"),
            (f"{len(fit.result.nodes):,}", "nodes"),
            (f"{fit.k:,}", "group" if fit.k == 1 else "groups"),
            fit.clock.show_duration(log.duration).split(" ", 1),
        ],
        "period": (fit.clock.show(log.start), fit.clock.show(log.end)),
        "findings": find(fit),
        "cautions": cautions(fit),
    }


@cache
def _template(name: str) -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("chipdask.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.globals["lay_out"] = svg.lay_out
    return environment.get_template(name)
