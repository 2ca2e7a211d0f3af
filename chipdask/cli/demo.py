"""`chipdask demo`."""

import os
import tempfile

import click

from chipdask.cli.console import print_json, progress


@click.command("demo")
@click.option("--out", metavar="DIR", help="The result folder.  [default: a new temporary one]")
@click.option("--overwrite", is_flag=True, help="Replace a finished result.")
@click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")
def command(out: str | None, overwrite: bool, as_json: bool) -> None:
    """Fit, score and forecast a small simulated log, and compare with the truth."""
    import numpy as np
    from sklearn.metrics import adjusted_rand_score

    from chipdask.job.demo import N_DAYS, N_PEOPLE, N_STRANGERS, SHARES, TEAMS, Demo
    from chipdask.model.saving import describe
    from chipdask.model.summary import fact_lines, summary
    from chipdask.publishing import publish
    from chipdask.store import redact, reserve

    out = out or tempfile.mkdtemp(prefix="chipdask-demo-")
    with reserve(out, overwrite=overwrite) as slot, progress():
        demo = Demo.run()
        publish(slot, result := demo.result, demo.page())

    agreement = adjusted_rand_score(demo.teams[result.nodes.index], result.labels)
    suspects = demo.found.nodes["node"].tolist()
    rank = suspects.index(demo.culprit) + 1 if demo.culprit in suspects else None
    if as_json:
        scores = {"adjusted_rand_index": agreement, "incident_rank": rank}
        print_json({**describe(result), **scores, "out": redact(out)})
        return
    causes, (expected, low, high) = result.overall_causes(), demo.forecast.total
    likeness = np.corrcoef(demo.rhythm, result.intensity.rhythm.profile)[0, 1]
    truth = {
        "Teams": f"{result.n_blocks} found, with an adjusted Rand index of {agreement:.3f} "
        "(1 is perfect, 0 is chance)",
        "Rhythm": f"a correlation of {likeness:.2f} with the true one",
        **{
            name.capitalize(): f"{causes[name]:.0%} of events, and truly {share:.0%}"
            for name, share in SHARES.items()
        },
        "Incident": f"node {demo.culprit} wrote to {N_STRANGERS} strangers, and "
        + (f"is number {rank} among the day's unusual nodes" if rank else "was missed"),
    }
    lines = [
        f"{N_DAYS} simulated days of messages among {N_PEOPLE} people in {len(TEAMS)} teams, with "
        "an incident on the last.\nThe fit is given neither the teams nor that day.\n",
        summary(result),
        "\nAgainst the truth",
        *fact_lines(truth),
        f"\nThe forecast for the next day is {expected:,.0f} events ({low:,} to {high:,}).",
        f"Open {redact(os.path.join(out, 'report.html'))} for the report.",
    ]
    click.echo("\n".join(lines))
