"""chipdask score"""

from typing import Any

import click

from chipdask.cli.console import print_json
from chipdask.cli.table_command import Request, json_rows, json_time, print_rows, table_options

FALSE_ALARM = 0.05


@click.command("score")
@click.option(
    "--since",
    required=True,
    metavar="TIME",
    help="Score the events from this number or date on. Earlier ones are the history.",
)
@click.option("--nodes", metavar="FILE", help="Also write the most surprising nodes.")
@table_options
def command(
    since: str, nodes: str | None, top: int | None, adapt: bool, as_json: bool, **request: Any
) -> None:
    """List the pairs and nodes with surprisingly many recent events.

    MODEL is a folder written by `chipdask fit`. INPUT holds the recent events and the history
    before them.
    """
    from chipdask.anomalies import read_and_score

    files = Request(**request)
    with files.opened(nodes) as (result, events):
        found = read_and_score(result, events, since, top=top or 1000, adapt=adapt)
    out, nodes = files.write(found.pairs, files.out), files.write(found.nodes, nodes)
    clock = found.clock
    # Bonferroni's bound: among so many pairs, most small p-values are chance.
    pair_limit, node_limit = FALSE_ALARM / found.n_pairs, FALSE_ALARM / found.n_nodes
    unusual_pairs = int((found.pairs["p_value"] < pair_limit).sum())
    unusual_nodes = int((found.nodes["p_value"] < node_limit).sum())
    if as_json:
        print_json(
            {
                "since": json_time(clock, found.since),
                "until": json_time(clock, found.until),
                "n_events": found.n_events,
                "expected": found.expected,
                "n_nodes": found.n_nodes,
                "n_new_nodes": found.n_new_nodes,
                "n_unusual_pairs": unusual_pairs,
                "n_unusual_nodes": unusual_nodes,
                "n_rows": len(found.pairs),
                "out": out,
                "nodes_out": nodes,
                "pairs": json_rows(found.pairs),
                "nodes": json_rows(found.nodes),
            }
        )
        return
    click.echo(
        f"Events from {clock.show(found.since)} to {clock.show(found.until)}: "
        f"{found.n_events:,}, against {found.expected:,.0f} expected."
    )
    if found.n_new_nodes:
        click.echo(
            f"Nodes new to the model, taken to be in its largest block: {found.n_new_nodes:,}"
        )
    for kind, count, among, limit in (
        ("Pairs", unusual_pairs, found.n_pairs, pair_limit),
        ("Nodes", unusual_nodes, found.n_nodes, node_limit),
    ):
        click.echo(
            f"{kind} beyond what chance gives among {among:,} (p < {limit:.2g}): "
            f"{count:,}{' or more' if count == top else ''}"
        )
    print_rows(
        "Most surprising pairs", found.pairs.drop(columns=["sender_block", "receiver_block"])
    )
    print_rows("Most surprising nodes", found.nodes)
    click.echo(f"\nWrote the top {len(found.pairs):,} pairs to {out}")
    if nodes:
        click.echo(f"Wrote the top {len(found.nodes):,} nodes to {nodes}")
