"""chipdask inspect"""

from collections.abc import Iterator
from typing import Any

import click

from chipdask.cli.console import print_json
from chipdask.cli.input_options import input_options


@click.command("inspect")
@click.argument("inputs", nargs=-1, required=True, metavar="INPUT...")
@input_options
@click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
def command(inputs: tuple[str, ...], reading: dict[str, Any], as_json: bool) -> None:
    """Show how a log would be read, from its first rows.

    INPUT is a file, folder, pattern or URL, or - for standard input. Several are one log.
    """
    from chipdask.read import preview

    found = preview(list(inputs), **reading)
    if as_json:
        print_json(found)
        return
    for heading, text in _lines(found):
        # Names and ids come from the file, and must not steer the terminal.
        text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
        click.echo(f"{heading:<10}{text}")


def _lines(found: dict[str, Any]) -> Iterator[tuple[str, str]]:
    from dask.utils import format_bytes

    count, sample = found["n_files"], found["sample"]
    yield "Input", f"{count:,} file{'s' * (count != 1)}, {format_bytes(found['n_bytes'])}"
    yield from (("", name) for name in found["files"])
    if count > len(found["files"]):
        yield "", f"and {count - len(found['files']):,} more"
    yield "Format", found["format"]
    yield "Rows", f"{'' if sample['is_whole'] else 'about '}{found['estimated_rows']:,}"
    yield "Columns", ", ".join(found["all_columns"])
    yield "Sender", found["columns"]["sender"]
    yield "Receiver", found["columns"]["receiver"]
    yield "Time", f"{found['columns']['time']} ({found['times']})"
    if found["timezone"]:
        yield "Zone", found["timezone"]
    if "count" in found["columns"]:
        yield "Count", found["columns"]["count"]
    yield "Ids", found["ids"] + ", on two sides" * found["two_sided"]

    among = "" if sample["is_whole"] else f" in the first {sample['n_rows']:,} rows"
    span = f", from {sample['first_time']} to {sample['last_time']}" if sample["events"] else ""
    yield "Events", f"{sample['n_events']:,}{among}{span}"
    for event in sample["events"]:
        yield "", f"{event['sender']} -> {event['receiver']} at {event['time']}"
    if sample["dropped"]:
        reasons = (f"{why.replace('_', ' ')}: {rows:,}" for why, rows in sample["dropped"].items())
        yield "Dropped", ", ".join(reasons)
    yield from (("Note", note) for note in found["notes"])
