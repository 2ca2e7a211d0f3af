"""chipdask run"""

import datetime as dt
import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import click

from chipdask.cli.cluster_options import cluster_options
from chipdask.cli.console import print_json, progress
from chipdask.errors import ChipdaskError, InputError, message_of

logger = logging.getLogger("chipdask")

_OUTCOMES = {
    "published": "Published {output}",
    "unchanged": "Nothing to do: {output} is finished, and its input and settings are unchanged",
    "checked": "Ready to write {output} from the days {first_date} to {date}",
}


@click.command("run")
@click.argument("job_file", metavar="JOB.toml")
@click.option(
    "--date",
    type=click.DateTime(["%Y-%m-%d"]),
    metavar="YYYY-MM-DD",
    help="The window's last day.  [default: yesterday, in the job's time zone]",
)
@click.option(
    "--overwrite", is_flag=True, help="Replace this date's result, once the new is whole."
)
@click.option(
    "--check", is_flag=True, help="Try the job file, input, output and cluster, and then stop."
)
@click.option(
    "--log-format",
    type=click.Choice(["json", "text"]),
    default="json",
    show_default=True,
    help="How to write progress, warnings and errors on standard error.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON.")
@cluster_options
def command(
    job_file: str,
    date: dt.datetime | None,
    overwrite: bool,
    check: bool,
    log_format: str,
    as_json: bool,
    cluster: dict[str, Any],
) -> None:
    """Run a nightly job over a dated lake.

    Fits the window of days that ends on --date, scores that day, forecasts what follows, and
    writes it all with a report to a folder named for the date. Any cluster option replaces the
    job file's [cluster].
    """
    from chipdask.job.logs import JsonLines, json_logs

    began, lines = time.perf_counter(), JsonLines()
    structured = log_format == "json"
    with json_logs(lines) if structured else progress(), _failures(lines, structured):
        from chipdask.job.file import read_job

        job = read_job(job_file)
        if any(value is not None for value in cluster.values()):
            job = replace(job, cluster=cluster)
        day = date.date() if date else job.yesterday()
        lines.shown = job.shown
        lines.context.update(job=job_file, date=str(day))

        from chipdask.job.run import run_job

        summary = run_job(job, day, overwrite=overwrite, check=check)
        outcome = _OUTCOMES[summary["status"]].format(**summary)
        if n_findings := summary.get("n_findings"):
            outcome += f"; the day has {n_findings:,} finding{'s' * (n_findings > 1)}"
        if structured:
            logger.info("%s", outcome, extra={**summary, "seconds": time.perf_counter() - began})
    if as_json:
        print_json(summary)
    else:
        click.echo(f"{outcome}.")


@contextmanager
def _failures(lines: Any, structured: bool) -> Iterator[None]:
    """A structured log ends with a line that has a `status`, however the run ends."""
    from chipdask.job.keys import as_key

    try:
        yield
    except BaseException as error:
        if not structured:
            if isinstance(error, ChipdaskError):
                raise type(error)(lines.shown(error.spelled(as_key))) from error
            raise
        if isinstance(error, KeyboardInterrupt | SystemExit):
            code = error.code if isinstance(error, SystemExit) else 130
            logger.warning("Cancelled", extra={"status": "cancelled", "exit_status": code})
            sys.exit(code)
        code = 2 if isinstance(error, InputError) else 1
        logger.error(
            "%s",
            message_of(error, as_key) or type(error).__name__,
            exc_info=not isinstance(error, ChipdaskError),
            extra={"status": "failed", "exit_status": code},
        )
        sys.exit(code)
