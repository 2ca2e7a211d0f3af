"""`chipdask simulate`."""

import json
from typing import Any

import click

from chipdask.cli.cluster_options import cluster_options
from chipdask.cli.console import print_json
from chipdask.errors import InputError
from chipdask.settings import as_seed

_SHAPES = "one number, INSIDE,ACROSS, or a matrix such as [[1,2],[3,4]]"


def _numbers(context: click.Context, parameter: click.Parameter, text: str | None) -> Any:
    if text is None:
        return None
    try:
        return json.loads(text) if "[" in text else [float(part) for part in text.split(",")]
    except ValueError:
        raise InputError(f"{parameter.opts[0]} is {text!r}; give {_SHAPES}.") from None


@click.command("simulate")
@click.argument("model", required=False)
@click.option("--out", required=True, metavar="DIR", help="A new folder for the Parquet files.")
@click.option("--duration", metavar="T", help="The length of the log.  [default: a MODEL's own]")
@click.option("--nodes", "n_nodes", type=int, metavar="N", help="How many nodes.")
@click.option("--blocks", "n_blocks", type=int, metavar="K", help="How many blocks.  [default: 1]")
@click.option("--mu", callback=_numbers, metavar="X", help=f"Baseline rate per pair: {_SHAPES}.")
@click.option(
    "--m", callback=_numbers, metavar="X", help="Branching ratio, likewise.  [default: 0]"
)
@click.option("--beta", callback=_numbers, metavar="X", help="Decay, likewise.  [default: 1]")
@click.option("--reply", callback=_numbers, metavar="X", help="Replies per event.  [default: 0]")
@click.option("--pi", callback=_numbers, metavar="P,...", help="Block shares.  [default: equal]")
@click.option(
    "--conversations",
    type=float,
    metavar="N",
    help="In place of --mu: a town with this many conversations, unequal blocks and hubs.",
)
@click.option(
    "--inside",
    type=float,
    metavar="P",
    help="A town's chance of staying in a block.  [default: 0.7]",
)
@click.option("--undirected", is_flag=True, default=None, help="One process per unordered pair.")
@click.option(
    "--seed", default=0, show_default=True, metavar="N", help="The same seed, the same log."
)
@click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")
@cluster_options
def command(
    model: str | None,
    out: str,
    duration: str | None,
    seed: int,
    as_json: bool,
    cluster: dict[str, Any],
    **parameters: Any,
) -> None:
    """Write a random log with known groups.

    It follows the fitted MODEL, or else the parameters given.
    """
    given = {name: value for name, value in parameters.items() if value is not None}
    if model and given:
        raise InputError(
            "A MODEL brings its own parameters; only --duration and --seed go with it."
        )
    if not model and not (duration and "n_nodes" in given and {"mu", "conversations"} & set(given)):
        raise InputError(
            "Give a fitted MODEL, or at least --nodes, --duration and --mu or --conversations."
        )

    from chipdask.cluster import connect
    from chipdask.read import Clock
    from chipdask.simulation import BLOCKS_FILE, simulate
    from chipdask.store import redact

    if model:
        from chipdask.model.saving import load_result

        log = load_result(model).simulation(duration, as_seed(seed))
    else:
        log = simulate(
            duration=Clock(seconds_per_unit=1.0).duration(duration), random_state=seed, **given
        )
    with connect(**cluster):
        n_events = log.to_parquet(out)
    n_nodes, n_blocks = len(log.blocks), log.blocks.nunique()
    if as_json:
        print_json({"n_events": n_events, "n_nodes": n_nodes, "n_blocks": n_blocks})
    else:
        click.echo(
            f"Wrote {n_events:,} events among {n_nodes:,} nodes to {redact(out)}; "
            f"their true blocks are in {BLOCKS_FILE} there."
        )
