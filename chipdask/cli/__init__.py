"""The command line: it parses, calls the public API and prints.

Each command lives in the module of its name, as `command`, and imports the library inside its
body so that `--help` stays instant.
"""

import os
import sys
import warnings
from importlib import import_module
from typing import Any

import click

from chipdask import __version__
from chipdask.errors import ChipdaskError, DataWarning, InputError, as_flag, message_of

COMMANDS = ("demo", "inspect", "fit", "evaluate", "simulate", "forecast", "score", "report", "run")
_OUT_OF_MEMORY = "out of memory; try --workers with --memory-limit."


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        return import_module(f"chipdask.cli.{cmd_name}").command

    def invoke(self, ctx: click.Context) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("default", DataWarning)
            warnings.showwarning = lambda message, *_, **__: _say("Warning", message)
            try:
                return super().invoke(ctx)
            except BrokenPipeError:
                raise
            except (ChipdaskError, OSError, MemoryError) as error:
                if os.environ.get("CHIPDASK_DEBUG"):
                    raise
                unsaid = _OUT_OF_MEMORY if isinstance(error, MemoryError) else repr(error)
                _say("Error", error if str(error) else unsaid)
                sys.exit(2 if isinstance(error, InputError) else 1)


def _say(kind: str, problem: BaseException | str) -> None:
    click.echo(f"{kind}: {message_of(problem, as_flag)}", err=True)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="chipdask")
def main() -> None:
    """Find the groups in a log of who contacted whom and when, and how they interact."""
