"""What every format offers the rest of reading: columns to choose from, then pieces to read."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol, TypeVar

import pyarrow as pa

from chipdask.read.sources.files import File
from chipdask.read.times.clock import Clock
from chipdask.read.times.offsets import Notation

PART_ROWS = 2_000_000
SAMPLE_ROWS = 1000

_Item = TypeVar("_Item")


@dataclass(frozen=True)
class Roles:
    """The order of the chosen columns: sender, receivers, any count, and the parts of the time."""

    n_receivers: int = 1
    counted: bool = False

    @property
    def n_ids(self) -> int:
        return 1 + self.n_receivers

    @property
    def first_time(self) -> int:
        return self.n_ids + self.counted

    def time(self, columns: Sequence[_Item]) -> Sequence[_Item]:
        return columns[self.first_time :]


@dataclass(frozen=True)
class Rules:
    """What every task needs to know of the whole log. `start` and `end` are offsets."""

    notation: Notation
    roles: Roles
    start: float | None = None
    end: float | None = None
    skip_bad_rows: bool = False
    two_sided: bool = False
    literal_ids: bool = False
    receiver_separator: str | None = None

    @classmethod
    def lenient(cls, roles: Roles) -> "Rules":
        """For a look at the stored rows before anything is settled."""
        return cls(Notation(Clock()), roles, skip_bad_rows=True)

    @property
    def has_window(self) -> bool:
        return self.start is not None or self.end is not None

    def excludes(self, first: float, last: float) -> bool:
        """Whether the window misses all offsets from `first` to `last`, neither being NaN."""
        return (self.start is not None and last < self.start) or (
            self.end is not None and first > self.end
        )


@dataclass(frozen=True)
class Rows:
    """Rows as they were stored.

    Attributes
    ----------
    columns
        In the order of `Roles`. The time has several if its day and time of day are apart.
    locate
        Names the place of a row, such as "log.csv, line 12". It may be slow.
    untyped
        Whether the format has only text, so that "7" is as much a number as 7.
    malformed
        How many more rows were skipped because they could not be split into columns.
    """

    columns: Sequence[pa.Array]
    locate: Callable[[int], str]
    untyped: bool = False
    malformed: int = 0


class Piece(Protocol):
    """A share of a table that one task can read. It is pickled, so it holds no open file."""

    @property
    def rows(self) -> int:
        """Roughly how many rows it has."""

    @property
    def effort(self) -> int:
        """The work of reading it, counted in rows of Parquet."""

    def read(self) -> Iterator[Rows]:
        """Read it, a bounded number of rows at a time."""


class Table(ABC):
    """One file, sheet or frame, opened just far enough to see its columns.

    Attributes
    ----------
    name, format
        How messages refer to it and to its kind.
    names
        The column names, with "" for a column that has none.
    notes
        Sentences on what was assumed in opening it.
    file
        Where it is stored; None for a frame.
    is_empty
        Whether it is known to have no rows.
    untyped
        As for `Rows`.
    two_sided
        Whether the file itself says that its senders and receivers are of different kinds.
    """

    name: str
    format: str
    names: list[str]
    notes: Sequence[str] = ()
    file: File | None = None
    is_empty: bool = False
    untyped: bool = False
    two_sided: bool = False

    def kind(self, position: int) -> pa.DataType | None:
        """The type of a column, if the format declares one."""
        return None

    def first_row(self) -> list[str]:
        return [str(self.sample(position)[0]) for position in range(len(self.names))]

    def may_hold_dates(self, position: int) -> bool:
        """False if the column is known to be numeric, which spares a look at its values."""
        kind = self.kind(position)
        return kind is None or not (pa.types.is_integer(kind) or pa.types.is_floating(kind))

    def span(self, positions: tuple[int, ...], rules: Rules) -> tuple[float, float] | None:
        """The first and last offset, if they are known without reading the rows."""
        return None

    @abstractmethod
    def sample(self, position: int) -> pa.Array:
        """The first values of a column, as many for each column."""

    @abstractmethod
    def pieces(self, positions: tuple[int, ...], rules: Rules) -> Sequence[Piece]:
        """Divide the reading of the columns at `positions`, counted from 0."""


def whole(column: pa.ChunkedArray) -> pa.Array:
    """A chunked column as one array, copied only if it has several chunks."""
    return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()


def spread(items: Sequence[_Item]) -> list[_Item]:
    """The items in an order whose every beginning covers the whole range.

    >>> spread(range(6))
    [0, 5, 4, 2, 1, 3]
    """
    order = sorted(range(1, len(items) - 1), key=lambda index: -(index & -index))
    return [items[index] for index in dict.fromkeys([0, len(items) - 1, *order])] if items else []
