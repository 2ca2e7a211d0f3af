"""`chipdask demo`."""

import os
import tempfile
from typing import Any

import click

from chipdask.cli.console import print_json, progress

_HOUR, _DAY = 3600, 86400
# Each is (inside a team, across teams), in seconds.
_TRUTH: dict[str, Any] = {
    "mu": (1 / (60 * _DAY), 1 / (600 * _DAY)),
    "m": (0.7, 0.4),
    "beta": (3 / _HOUR, 1 / (2 * _HOUR)),
}


@click.command("demo")
@click.option("--out", metavar="DIR", help="The result folder.  [default: a new temporary one]")
@click.option("--overwrite", is_flag=True, help="Replace a finished result.")
@click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")
def command(out: str | None, overwrite: bool, as_json: bool) -> None:
    """Fit a small simulated log, and compare with the truth."""
    import numpy as np
    import pandas as pd
    from sklearn.metrics import adjusted_rand_score

    from chipdask.model.fitting import fit
    from chipdask.model.saving import describe
    from chipdask.model.settings import Settings
    from chipdask.model.summary import summary, table_lines
    from chipdask.publishing import publish
    from chipdask.read import read_events
    from chipdask.simulation import simulate
    from chipdask.store import redact, reserve

    out = out or tempfile.mkdtemp(prefix="chipdask-demo-")
    with reserve(out, overwrite=overwrite) as slot, progress():
        log = simulate(n_nodes=400, pi=(0.4, 0.3, 0.2, 0.1), duration=30 * _DAY, **_TRUTH)
        events = log.to_pandas()
        events["time"] = pd.Timestamp("2024-03-01") + pd.to_timedelta(events["time"], unit="s")
        result = fit(read_events(events), Settings())
        publish(slot, result)

    agreement = adjusted_rand_score(log.blocks[result.nodes.index], result.labels)
    if as_json:
        print_json({**describe(result), "adjusted_rand_index": agreement, "out": redact(out)})
        return
    pairs = result.block_pairs
    inside = pairs["sender_block"] == pairs["receiver_block"]
    columns = {"": [f"{name} {where}" for name in _TRUTH for where in ("inside", "across")]}
    columns["true"] = [f"{value:.3g}" for both in _TRUTH.values() for value in both]
    columns["fitted"] = [
        f"{np.average(rows[name], weights=rows['n_events']):.3g}"
        for name in _TRUTH
        for rows in (pairs[inside], pairs[~inside])
    ]
    lines = [
        "A simulated month of messages among 400 people in 4 teams, fitted without the teams.\n",
        summary(result),
        "\nAgainst the truth",
        f"  Found {result.n_blocks} blocks, with an adjusted Rand index of {agreement:.3f} "
        "(1 is perfect, 0 is chance).\n",
        *table_lines({**columns}),
        f"\nOpen {redact(os.path.join(out, 'report.html'))} for the report.",
    ]
    click.echo("\n".join(lines))
