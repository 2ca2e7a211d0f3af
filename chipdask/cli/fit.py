"""`chipdask fit`."""

from typing import Any

import click

from chipdask.cli.cluster_options import cluster_options
from chipdask.cli.console import print_json, progress
from chipdask.cli.input_options import input_options
from chipdask.cli.model_options import model_options, parse_blocks
from chipdask.model.settings import Settings
from chipdask.model.table import MODELS


@click.command("fit")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option("--out", required=True, metavar="DIR", help="The result folder, local or a URL.")
@click.option(
    "--blocks", default="auto", show_default=True, metavar="K|auto", help="How many groups."
)
@click.option("--model", type=click.Choice(list(MODELS)), default="chip", show_default=True)
@model_options
@click.option("--counts-only", is_flag=True, help="Estimate mu and m from counts, and skip beta.")
@click.option("--known-blocks", metavar="FILE", help="Use these groups: a table of node and group.")
@click.option("--checkpoint", metavar="DIR", help="Keep finished stages here, to resume from.")
@click.option("--overwrite", is_flag=True, help="Replace a finished result.")
@click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")
@input_options
@cluster_options
def command(
    inputs: tuple[str, ...],
    out: str,
    blocks: str,
    model: str,
    counts_only: bool,
    known_blocks: str | None,
    checkpoint: str | None,
    overwrite: bool,
    as_json: bool,
    fitting: dict[str, Any],
    reading: dict[str, Any],
    cluster: dict[str, Any],
) -> None:
    """Find a log's groups and how each pair of groups interacts.

    INPUT is a file, folder, glob or URL; several are one log.
    """
    settings = Settings(model, parse_blocks(blocks), counts_only=counts_only, **fitting)

    from chipdask.cluster import connect
    from chipdask.job.checkpoints import checkpoint_for
    from chipdask.model.fitting import fit
    from chipdask.model.known_blocks import read_blocks
    from chipdask.model.saving import describe
    from chipdask.model.summary import summary
    from chipdask.publishing import publish
    from chipdask.read import read_events
    from chipdask.store import redact, reserve

    storage = reading.get("storage_options")
    events = read_events(list(inputs), **reading)
    groups = read_blocks(known_blocks, storage) if known_blocks else None
    with reserve(out, overwrite=overwrite, storage_options=storage) as slot, progress():
        with connect(**cluster, estimated_rows=events.estimated_rows):
            stages = (
                checkpoint_for(checkpoint, events, settings, storage, groups)
                if checkpoint
                else None
            )
            result = fit(events, settings, groups, stages)
        publish(slot, result)
        if stages:
            stages.clear()
    if as_json:
        print_json(describe(result))
    else:
        click.echo(f"{summary(result)}\n\nSaved in {redact(out, storage)}; start with report.html.")
