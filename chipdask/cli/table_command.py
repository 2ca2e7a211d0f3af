"""What `forecast` and `score` share: a model and a log go in, and tables come out."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import click

from chipdask.cli.cluster_options import cluster_options
from chipdask.cli.console import progress
from chipdask.cli.input_options import input_options
from chipdask.errors import InputError, as_flag, spell, warn

if TYPE_CHECKING:
    import pandas as pd

    from chipdask.model.result import Result
    from chipdask.read import Clock, EventLog

SHOWN_ROWS = 5
_WIDEST_CELL = 32

_OPTIONS: list[Callable[..., Any]] = [
    click.argument("model"),
    click.argument("inputs", metavar="INPUT...", nargs=-1, required=True),
    click.option(
        "--out",
        required=True,
        metavar="FILE",
        help="Where to write the pairs: Parquet, or CSV if the name ends in .csv.",
    ),
    click.option(
        "--top",
        type=click.IntRange(min=1),
        metavar="N",
        help="How many to list.  [default: 1000]",
    ),
    click.option(
        "--adapt/--no-adapt",
        default=True,
        help="Learn from the history what is usual, or use the model alone.",
    ),
    click.option("--overwrite", is_flag=True, help="Replace files that exist."),
    click.option("--json", "as_json", is_flag=True, help="Print the summary as JSON."),
    click.option("--undirected", is_flag=True, help="Not needed: the model says whether it is."),
    input_options,
    cluster_options,
]


def table_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add `--json`, `--top`, `--adapt` and an option for each field of `Request`."""
    for option in reversed(_OPTIONS):
        command = option(command)
    return command


@dataclass(frozen=True)
class Request:
    model: str
    inputs: Sequence[str]
    out: str
    overwrite: bool
    undirected: bool
    reading: dict[str, Any]
    cluster: dict[str, Any]

    @contextmanager
    def opened(self, *other_outs: str | None) -> Iterator[tuple["Result", "EventLog"]]:
        """The model and the log, on a cluster, once the outputs are known to be free."""
        from chipdask.cluster import connect
        from chipdask.model.histories import read_history
        from chipdask.model.saving import load_result

        with progress():
            self._check_outputs([self.out, *filter(None, other_outs)])
            result = load_result(self.model, self._storage)
            if self.undirected and not result.settings.undirected:
                raise InputError("The model is directed; leave out --undirected, or fit with it.")
            events = read_history(result, list(self.inputs), **self.reading)
            with connect(**self.cluster, estimated_rows=events.estimated_rows):
                yield result, events

    def write(self, table: "pd.DataFrame", path: str | None) -> str | None:
        """Write the table if there is a path, and return the path as it may be shown."""
        from chipdask.store import redact, to_bytes, write_file

        if path is None:
            return None
        data, n_guarded = to_bytes(table, path, literal_ids=bool(self.reading.get("literal_ids")))
        if n_guarded:
            warn(
                f"{n_guarded:,} ids in {redact(path, self._storage)} begin as a spreadsheet's "
                "formulas do, and were given a leading apostrophe to keep them text; Parquet and "
                "--literal-ids keep them exact."
            )
        write_file(path, data, overwrite=self.overwrite, storage_options=self._storage)
        return redact(path, self._storage)

    @property
    def _storage(self) -> dict[str, Any] | None:
        return self.reading.get("storage_options")

    def _check_outputs(self, paths: list[str]) -> None:
        from chipdask.store import check_writable, redact

        if len(set(map(_canonical, paths))) < len(paths):
            raise InputError("Two tables would go to one file; give each its own name.")
        for path in paths:
            read = any(_within(path, source) for source in (self.model, *self.inputs))
            try:
                overwrite = self.overwrite and not read
                check_writable(path, overwrite=overwrite, storage_options=self._storage)
            except InputError:
                if not read:
                    raise
                raise InputError(
                    f"{redact(path, self._storage)} belongs to the model or the log, so it is not "
                    "written to; name a file elsewhere."
                ) from None


def _canonical(path: str) -> str:
    return path.rstrip("/") if "://" in path else os.path.realpath(path)


def _within(path: str, other: str) -> bool:
    return f"{_canonical(path)}/".startswith(f"{_canonical(other)}/")


def print_basis(found: Any) -> None:
    """Say what was added to the model, and which nodes it has not seen."""
    if found.adapted:
        click.echo(
            "The adaptive model's terms were learnt from this history and added to the model; "
            "--no-adapt uses the model alone."
        )
    for note in found.notes if found.adapted else ():
        click.echo(f"  {spell(note, as_flag)}")
    if found.n_new_nodes:
        click.echo(
            f"Nodes new to the model, taken to be in its largest block: {found.n_new_nodes:,}"
        )


def json_time(clock: "Clock", offset: float) -> str | float:
    """A time as the log had it: ISO 8601 for dates, and otherwise its number."""
    stamp = clock.timestamp(offset) if clock.dated else None
    return clock.value(offset) if stamp is None else stamp.round("us").isoformat()


def json_rows(table: "pd.DataFrame") -> list[dict[str, Any]]:
    """The first few rows."""
    return table.head(SHOWN_ROWS).to_dict("records")


def print_rows(title: str, table: "pd.DataFrame") -> None:
    """The first few rows, indented under a title."""
    if table.empty:
        return
    rows = table.head(SHOWN_ROWS).astype(object).map(_cell)
    click.echo(f"\n{title}")
    for line in rows.to_string(index=False).splitlines():
        click.echo(f"  {line}")


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"
    # An id is the user's text, and must not reach the terminal as control codes.
    text = str(value) if str(value).isprintable() else ascii(value)
    return text if len(text) <= _WIDEST_CELL else f"{text[: _WIDEST_CELL - 3]}..."
