"""The options that every command which reads a log shares."""

import functools
import json
from collections.abc import Callable
from typing import Any

import click


def _storage_options(
    context: click.Context, parameter: click.Parameter, pairs: tuple[str, ...]
) -> dict[str, Any] | None:
    options: dict[str, Any] = {}
    for pair in pairs:
        key, equals, text = pair.partition("=")
        if not key or not equals:
            # The text is not repeated, since it may be a secret.
            raise click.BadParameter("write it as KEY=VALUE.")
        options[key] = _typed(key, text)
    return options or None


def _typed(key: str, text: str) -> Any:
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    # A password or an account may be all digits, so only these settings become numbers.
    if text.startswith(("{", "[")) or key.endswith(("port", "timeout", "size", "retries")):
        try:
            return json.loads(text)
        except ValueError:
            pass
    return text


storage_option = click.option(
    "--storage-option",
    "storage_options",
    metavar="KEY=VALUE",
    multiple=True,
    callback=_storage_options,
    help="A setting for a remote file system, such as anon=true. May be repeated.",
)

_COLUMN = "a name, or a position from 1.  [default: detected]"
_OPTIONS: dict[str, dict[str, Any]] = {
    "--sender": {"metavar": "COLUMN", "help": f"Who starts each event: {_COLUMN}"},
    "--receiver": {
        "metavar": "COLUMN",
        "multiple": True,
        "callback": lambda context, parameter, given: list(given) or None,
        "help": f"Who receives it, repeated for such as To and Cc: {_COLUMN}",
    },
    "--time": {"metavar": "COLUMN", "help": f"When it happens: {_COLUMN}"},
    "--count": {"metavar": "COLUMN", "help": "How many events each row stands for."},
    "--two-sided/--one-sided": {
        "help": "Whether senders and receivers are of different kinds, as users and items are."
    },
    "--receiver-separator": {"metavar": "TEXT", "help": "What divides receivers in one cell."},
    "--literal-ids": {"is_flag": True, "help": "Do not split, tidy or guard ids."},
    "--start": {"metavar": "TIME", "help": "Keep events at or after this number or date."},
    "--end": {"metavar": "TIME", "help": "Keep events at or before this number or date."},
    "--time-unit": {
        "metavar": "UNIT",
        "help": "What numeric times count: ns, us, ms, s, min, h, d, w or y.",
    },
    "--time-format": {"metavar": "FORMAT", "help": "How dates are written, as for strptime."},
    "--timezone": {
        "metavar": "ZONE",
        "help": "Whose hours of the day the log follows, such as Europe/Paris or +02:00.",
    },
    "--dayfirst/--monthfirst": {"help": "How to read 01/02/2024, if the log does not show it."},
    "--decimal": {"metavar": "MARK", "help": "The decimal mark of numeric times: '.' or ','."},
    "--delimiter": {"metavar": "TEXT", "help": "What divides fields, such as ;, ::, tab or space."},
    "--header/--no-header": {"help": "Whether text files and sheets name their columns."},
    "--encoding": {"metavar": "NAME", "help": "The encoding of text files, such as cp1251."},
    "--sheet": {"metavar": "SHEET", "help": "The sheet of a workbook: a name or a position."},
    "--skip-bad-rows": {"is_flag": True, "help": "Drop and count rows that cannot be parsed."},
    "--drop-duplicates": {"is_flag": True, "help": "Keep one of each set of identical rows."},
}


def input_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the reading options, and pass those given as `reading`, ready for `read_events`."""
    names = [flag.split("/")[0][2:].replace("-", "_") for flag in _OPTIONS]

    @functools.wraps(command)
    def gather(*args: Any, **kwargs: Any) -> Any:
        given = {name: kwargs.pop(name) for name in [*names, "storage_options"]}
        reading = {name: value for name, value in given.items() if value is not None}
        return command(*args, reading=reading, **kwargs)

    decorated = storage_option(gather)
    for flag, settings in reversed(_OPTIONS.items()):
        decorated = click.option(flag, default=None, **settings)(decorated)
    return decorated
