"""chipdask forecast"""

from typing import Any

import click

from chipdask.cli.console import print_json
from chipdask.cli.table_command import (
    SHOWN_ROWS,
    Request,
    json_rows,
    json_time,
    print_basis,
    print_rows,
    table_options,
)


@click.command("forecast")
@click.option(
    "--horizon",
    required=True,
    metavar="LENGTH",
    help="How far to look ahead: a number in the log's unit, or text such as 12h or 7d.",
)
@click.option(
    "--at",
    metavar="TIME",
    help="Forecast from this number or date, ignoring later events.  [default: the log's end]",
)
@click.option(
    "--per-sender",
    type=click.IntRange(min=1),
    metavar="N",
    help="List whom each node is likeliest to contact next, this many each.",
)
@click.option("--volumes", metavar="FILE", help="Also write each block pair's expected events.")
@click.option(
    "--level",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=0.9,
    show_default=True,
    metavar="SHARE",
    help="The share of outcomes that the volumes' intervals should hold.",
)
@table_options
def command(
    horizon: str,
    at: str | None,
    volumes: str | None,
    level: float,
    top: int | None,
    per_sender: int | None,
    adapt: bool,
    as_json: bool,
    **request: Any,
) -> None:
    """List the pairs most likely to have an event next.

    MODEL is a folder written by `chipdask fit`. INPUT is the history to forecast from: the fitted
    log, or a newer one.
    """
    from chipdask.forecast import read_and_forecast

    files = Request(**request)
    with files.opened(volumes) as (result, events):
        found = read_and_forecast(
            result, events, horizon, at=at, top=top, per_sender=per_sender, level=level, adapt=adapt
        )
    out, volumes = files.write(found.pairs, files.out), files.write(found.volumes, volumes)
    clock, (expected, low, high) = found.clock, found.total
    if as_json:
        print_json(
            {
                "at": json_time(clock, found.at),
                "horizon": found.horizon,
                "expected": expected,
                "low": low,
                "high": high,
                "level": level,
                "n_new_nodes": found.n_new_nodes,
                "adapted": found.adapted,
                "n_rows": len(found.pairs),
                "out": out,
                "volumes": volumes,
                "pairs": json_rows(found.pairs),
            }
        )
        return
    click.echo(
        f"In the {clock.show_duration(found.horizon)} after {clock.show(found.at)}, expect "
        f"{expected:,.{0 if expected >= 10 else 2}f} events "
        f"({100 * level:g}% interval: {low:,} to {high:,})."
    )
    print_basis(found)
    likeliest = found.pairs.nlargest(SHOWN_ROWS, "probability") if per_sender else found.pairs
    print_rows("Likeliest pairs", likeliest.drop(columns=["sender_block", "receiver_block"]))
    what = f"up to {per_sender:,} for each sender, {{:,}} rows," if per_sender else "the top {:,}"
    click.echo(f"\nWrote {what.format(len(found.pairs))} to {out}")
    if volumes:
        click.echo(f"Wrote the block pairs' volumes to {volumes}")
