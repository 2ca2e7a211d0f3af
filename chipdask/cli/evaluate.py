"""`chipdask evaluate`."""

from pathlib import Path
from typing import Any

import click

from chipdask.cli.cluster_options import cluster_options
from chipdask.cli.console import print_json, progress
from chipdask.cli.input_options import input_options
from chipdask.cli.model_options import model_options, parse_blocks
from chipdask.errors import InputError
from chipdask.model.table import MODELS


@click.command("evaluate")
@click.argument("inputs", metavar="INPUT...", nargs=-1, required=True)
@click.option("--test-events", type=int, metavar="N", help="Hold out the last N events...")
@click.option("--test-fraction", type=float, metavar="F", help="...or this share of them.")
@click.option("--blocks", default="auto", show_default=True, metavar="K,...", help="Each k to try.")
@click.option(
    "--model",
    default="chip",
    show_default=True,
    metavar="NAME,...",
    help=f"Each model to try, of {', '.join(MODELS)}.",
)
@model_options
@click.option(
    "--rescale", type=float, metavar="T", help="Score as if the log lasted T; papers use 1000."
)
@click.option(
    "--auc-starts",
    metavar="FILE|TIME,...",
    help="Also rank pairs from these times. A file has one at the end of each line.",
)
@click.option("--horizon", metavar="H", help="How far ahead each ranking looks, such as 60 or 7d.")
@click.option("--json", "as_json", is_flag=True, help="Print the rows as JSON.")
@input_options
@cluster_options
def command(
    inputs: tuple[str, ...],
    blocks: str,
    model: str,
    auc_starts: str | None,
    as_json: bool,
    fitting: dict[str, Any],
    reading: dict[str, Any],
    cluster: dict[str, Any],
    **scoring: Any,
) -> None:
    """Compare models and numbers of groups on a log's last events."""
    fits: dict[str, Any] = {
        "n_blocks": [parse_blocks(k) for k in blocks.split(",")],
        "model": [name.strip() for name in model.split(",")],
        "auc_starts": _starts(auc_starts) if auc_starts else None,
    }

    from chipdask.cluster import connect
    from chipdask.evaluation import evaluate
    from chipdask.model.summary import fact_lines, reading_facts, table_lines
    from chipdask.read import read_events

    events = read_events(list(inputs), **reading)
    with progress(), connect(**cluster, estimated_rows=events.estimated_rows):
        table = evaluate(events, **fits, **fitting, **scoring)
    if as_json:
        print_json(table.to_dict("records"))
        return
    n_train, n_test = table.loc[0, ["n_train_events", "n_test_events"]]
    facts = {"Events": f"{n_train:,} to train on, {n_test:,} held out"}
    facts |= reading_facts(table.attrs["source"], table.attrs["dropped"])
    columns = {"model": list(table["model"]), "blocks": [str(k) for k in table["n_blocks"]]}
    shown = {"predictive": "predictive_log_likelihood", "held out": "test_log_likelihood"}
    shown |= {
        "training": "train_log_likelihood",
        "AUC": "auc",
        "AUC, model alone": "auc_model_alone",
    }
    columns |= {
        name: [f"{x:.3f}" for x in table[key]] for name, key in shown.items() if key in table
    }
    lines = [f"Log-likelihood per event, {fitting['method']} method; higher is better"]
    lines += [*fact_lines(facts), "", *table_lines({**columns})]
    if len(table) > 1:
        best = table.loc[table["test_log_likelihood"].idxmax()]
        options = f"--model {best['model']} --blocks {best['n_blocks']}"
        lines += ["", f"Best: {options}, at {best['test_log_likelihood']:.2f} an event."]
    click.echo("\n".join(lines))


def _starts(text: str) -> list[str]:
    try:
        lines = Path(text).read_text("utf-8-sig", "replace").splitlines()
    except OSError:
        if not text[:1].isdigit() and text[:1] != "-":
            raise InputError(
                f"--auc-starts {text!r} is neither a file nor a list of times."
            ) from None
        return text.split(",")
    times = [line.rsplit(",", 1)[-1].strip() for line in lines if line.strip()]
    return times[1:] if times and not any(map(str.isdigit, times[0])) else times
