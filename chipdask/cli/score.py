"""chipdask score"""

from typing import TYPE_CHECKING, Any

import click

from chipdask.cli.console import print_json
from chipdask.cli.table_command import (
    SHOWN_ROWS,
    Request,
    json_rows,
    json_time,
    print_rows,
    table_options,
)

if TYPE_CHECKING:
    import pandas as pd

    from chipdask.anomalies import Anomalies

_TIMES = ["busiest_hour", "last_before"]
_NOT_PRINTED = [*_TIMES, "busiest_hour_events", "surprise", "sent"]


@click.command("score")
@click.option(
    "--since",
    required=True,
    metavar="TIME",
    help="Score the events from this number or date on. Earlier ones are the history.",
)
@click.option(
    "--until",
    metavar="TIME",
    help="End the window just before this time, which may be after the last event.  "
    "[default: the log's end]",
)
@click.option(
    "--direction",
    type=click.Choice(["up", "down", "both"]),
    default="up",
    show_default=True,
    help="Look for excess, for silence, or for both.",
)
@click.option("--nodes", metavar="FILE", help="Also write the most surprising nodes.")
@click.option("--block-pairs", metavar="FILE", help="Also write the most surprising block pairs.")
@click.option("--report", metavar="FILE", help="Also write the findings as an HTML page.")
@table_options
def command(
    since: str,
    until: str | None,
    direction: str,
    nodes: str | None,
    block_pairs: str | None,
    report: str | None,
    top: int | None,
    adapt: bool,
    as_json: bool,
    **request: Any,
) -> None:
    """List the pairs, nodes and block pairs whose recent events are unusual.

    MODEL is a folder written by `chipdask fit`. INPUT holds the recent events and the history
    before them.
    """
    from chipdask.anomalies import read_and_score

    files = Request(**request)
    with files.opened(nodes, block_pairs, report) as (result, events):
        options = {"until": until, "top": top or 1000, "direction": direction, "adapt": adapt}
        found = read_and_score(result, events, since, **options)
    paths = {"pairs": files.out, "nodes": nodes, "block_pairs": block_pairs}
    written = {name: files.write(getattr(found, name), path) for name, path in paths.items()}
    if report is not None:
        from chipdask.report import render_day
        from chipdask.store import redact, write_file

        page, storage = render_day(result, found).encode(), files.reading.get("storage_options")
        write_file(report, page, overwrite=files.overwrite, storage_options=storage)
        report = redact(report, storage)
    if as_json:
        print_json(_summary(found, written) | {"report": report})
        return
    _print(found, written)
    if report:
        click.echo(f"Wrote the page to {report}")


def _summary(found: "Anomalies", written: dict[str, str | None]) -> dict[str, Any]:
    whole = found.whole
    return {
        "since": json_time(found.clock, found.since),
        "until": json_time(found.clock, found.until),
        "direction": found.direction,
        "n_events": found.n_events,
        "expected": found.expected,
        "log": {"direction": whole.direction, "p_value": whole.p_value},
        "from_habits": found.from_habits,
        "n_nodes": found.n_nodes,
        "n_new_nodes": found.n_new_nodes,
        "n_tested": found.n_tested,
        "n_findings": found.n_findings,
        **{f"n_unusual_{name}": found.n_findings[name] for name in written},
        "n_rows": len(found.pairs),
        "out": written["pairs"],
        "nodes_out": written["nodes"],
        "block_pairs_out": written["block_pairs"],
        **{name: _json_rows(getattr(found, name)) for name in written},
    }


def _json_rows(table: "pd.DataFrame") -> list[dict[str, Any]]:
    rows, missing = json_rows(table), table[_TIMES].head(SHOWN_ROWS).isna()
    for name in _TIMES:
        for row, none in zip(rows, missing[name], strict=True):
            dated = hasattr(row[name], "isoformat")
            row[name] = None if none else row[name].isoformat() if dated else row[name]
    return rows


def _print(found: "Anomalies", written: dict[str, str | None]) -> None:
    from chipdask.anomalies import FALSE_DISCOVERIES

    clock, whole = found.clock, found.whole
    click.echo(
        f"Events from {clock.show(found.since)} to {clock.show(found.until)}: "
        f"{found.n_events:,}, against {found.expected:,.0f} expected."
    )
    if found.n_findings["log"]:
        how = "busy" if whole.direction == "up" else "quiet"
        given = " The rest is judged given that level." if found.from_habits else ""
        click.echo(f"The whole log is unusually {how} (p = {whole.p_value:.2g}).{given}")
    if not found.from_habits:
        click.echo("Judged by the model's rates, not by the habits in earlier windows.")
    if found.n_new_nodes:
        click.echo(
            f"Nodes new to the model, taken to be in its largest block: {found.n_new_nodes:,}"
        )
    titles = {name: name.replace("_", " ") for name in written}
    for name, title in titles.items():
        click.echo(
            f"Unusual {title} (q < {FALSE_DISCOVERIES}): {found.n_findings[name]:,} "
            f"of {found.n_tested[name]:,} tested"
        )
    for name, title in titles.items():
        hidden = _NOT_PRINTED + ["sender_block", "receiver_block"] * (name == "pairs")
        hidden += ["reason"] * (name != "nodes") + ["direction"] * (found.direction != "both")
        if name != "block_pairs" or written[name] or found.n_findings[name]:
            table = getattr(found, name).drop(columns=hidden, errors="ignore")
            print_rows(f"Most surprising {title}", table)
    click.echo()
    for name, path in written.items():
        if path:
            click.echo(f"Wrote the top {len(getattr(found, name)):,} {titles[name]} to {path}")
