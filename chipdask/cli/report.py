"""chipdask report"""

from typing import Any

import click

from chipdask.cli.input_options import storage_option


@click.command("report")
@click.argument("model")
@storage_option
def command(model: str, storage_options: dict[str, Any] | None) -> None:
    """Write a saved model's report.html afresh.

    MODEL is a folder that `fit` wrote. The events are not read again.
    """
    from chipdask import store
    from chipdask.model.saving import load_result
    from chipdask.report import render

    page = render(load_result(model, storage_options=storage_options))
    store.replace_report(model, page.encode(), storage_options=storage_options)
    click.echo(f"Wrote {store.redact(model, storage_options).rstrip('/')}/report.html")
