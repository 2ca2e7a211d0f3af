"""The command: `python -m jobs.paper --help`."""

import logging
import os
import sys
import warnings
from importlib import import_module
from pathlib import Path
from typing import Any

import click

from chipdask.cli.cluster_options import cluster_options
from chipdask.errors import ChipdaskError, DataWarning, InputError

SIMULATED = ("heat-maps", "error-decay", "count-binary", "mu-scaling", "density", "theory")
REAL = ("table-1", "run-time", "enron", "facebook")


@click.command(epilog=f"\b\nSimulated: {', '.join(SIMULATED)}\nOn real logs: {', '.join(REAL)}")
@click.argument("names", nargs=-1, type=click.Choice(SIMULATED + REAL), metavar="[NAME]...")
@click.option(
    "--out",
    required=True,
    type=click.Path(file_okay=False, path_type=Path),
    help="The folder for NAME.csv and NAME.png. A study replaces its own earlier files.",
)
@click.option("--quick", is_flag=True, help="Few and small cases, to see that a study runs.")
@click.option(
    "--replicates",
    type=click.IntRange(min=1),
    metavar="N",
    help="Simulated logs for each case. [default: the paper's 30 or 100; 2 with --quick]",
)
@click.option("--seed", type=click.IntRange(min=0), default=0, metavar="N", help="[default: 0]")
@click.option(
    "--data",
    type=click.Path(path_type=Path),
    metavar="FOLDER",
    envvar="CHIPDASK_DATA",
    help="The folder of public logs. [default: $CHIPDASK_DATA]",
)
@click.option(
    "--facebook",
    type=click.Path(exists=True, path_type=Path),
    metavar="FILE",
    help="The full Facebook log (receiver, sender, time), in place of facebook-3582.",
)
@cluster_options
def main(names: tuple[str, ...], out: Path, cluster: dict[str, Any], **options: Any) -> None:
    """Rerun the CHIP paper's experiments, all of them if none is named.

    With no cluster option, they run on a local cluster with a worker for each core.
    """
    logger = logging.getLogger("chipdask.paper")
    logger.addHandler(logging.StreamHandler())
    logger.setLevel(logging.INFO)
    # The paper keeps its logs' tied and repeated rows, so the advice about them does not apply.
    warnings.simplefilter("ignore", DataWarning)
    warnings.filterwarnings("ignore", "Sending large graph")
    try:
        _run(list(dict.fromkeys(names or SIMULATED + REAL)), out, cluster, options)
    except (ChipdaskError, OSError) as error:
        if os.environ.get("CHIPDASK_DEBUG"):
            raise
        click.echo(f"Error: {error}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)


def _run(names: list[str], out: Path, cluster: dict[str, Any], options: dict[str, Any]) -> None:
    from dask.system import CPU_COUNT

    from chipdask.cluster import connect
    from jobs.paper.public_logs import find_log
    from jobs.paper.running import Run, logger

    studies = {name: import_module(f"jobs.paper.{name.replace('-', '_')}") for name in names}
    # A missing log should be reported now, not after an hour of simulations.
    for name in names:
        for log in studies[name].LOGS if name in REAL else ():
            find_log(log, options["data"], options["facebook"])
    out.mkdir(parents=True, exist_ok=True)
    with connect(**(cluster if any(cluster.values()) else {"workers": CPU_COUNT})) as client:
        assert client is not None
        for name, module in studies.items():
            logger.info("%s. %s", name, module.__doc__)
            tables, figure = module.study(Run(client, **options))
            for file, table in tables.items():
                table.to_csv(out / f"{file}.csv", index=False)
            figure.savefig(out / f"{name}.png", dpi=120)
            text = tables[name].to_string(index=False, float_format="{:.4g}".format, na_rep="")
            click.echo(f"{out / name}.csv and .png\n{text}\n")


if __name__ == "__main__":
    main(prog_name="python -m jobs.paper")
