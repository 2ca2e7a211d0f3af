"""A table's columns as they are being chosen, and the questions to ask when that fails."""

from collections.abc import Sequence
from functools import cache

from chipdask.errors import InputError, option
from chipdask.read.cells import shown
from chipdask.read.columns.guessing import profile
from chipdask.read.table import Table

ROLES = ("sender", "receiver", "time")
_COLUMNS_LISTED, _COLUMNS_SHOWN, _READINGS_OFFERED = 40, 16, 4


def label(table: Table, position: int) -> str:
    return table.names[position] or f"column {position + 1}"


class Columns:
    """`profile` looks at a column's values, once. `reserved` columns have another role."""

    def __init__(self, table: Table) -> None:
        self.table, self.names = table, table.names
        self.profile = cache(lambda position: profile(table.sample(position)))
        self.reserved: list[int] = []

    def free(self, found: Sequence[int | None]) -> list[int]:
        return [p for p in range(len(self.names)) if p not in found and p not in self.reserved]

    def find(self, role: str, choice: str | int) -> int:
        """The position of the column that the user gave for a role."""
        if isinstance(choice, str):
            for spelt in (str, lambda name: name.strip().casefold()):
                matches = [p for p, name in enumerate(self.names) if spelt(name) == spelt(choice)]
                if len(matches) > 1 and choice:
                    raise InputError(
                        f"{self.table.name} has several columns named {choice!r}; give "
                        f"{option(role)} a position, {' or '.join(str(p + 1) for p in matches)}."
                    )
                if matches and choice:
                    return matches[0]
        is_number = not isinstance(choice, str) or choice.isdecimal()
        if is_number and 1 <= int(choice) <= len(self.names):
            return int(choice) - 1
        raise InputError(
            f"{self.table.name} has no column {choice!r} for {option(role)}; {self.listed()}"
            f"{', and positions count from 1' if is_number else ''}."
        )

    def listed(self) -> str:
        width = len(self.names)
        if not any(self.names):
            return f"it has {width} column{'s' * (width != 1)} and no header"
        listed = [shown(label(self.table, p)) for p in range(min(width, _COLUMNS_LISTED))]
        return f"its columns are {', '.join(listed)}{', ...' * (width > _COLUMNS_LISTED)}"

    def missing(self, roles: Sequence[str]) -> InputError:
        return InputError(
            f"Cannot find the {_joined(roles)} in {self.table.name}: {self.listed()}; "
            f"choose with {_joined([option(role) for role in roles])}, by name or by position "
            "from 1."
        )

    def ambiguous(self, readings: Sequence[Sequence[int | None]]) -> InputError:
        def setting(role: str, position: int) -> str:
            name = self.names[position]
            plain = name.replace(".", "_").isidentifier() and self.names.count(name) == 1
            return option(role, name if plain else position + 1)

        offers = [
            " ".join(setting(r, p) for r, p in zip(ROLES, reading, strict=True) if p is not None)
            for reading in readings[:_READINGS_OFFERED]
        ]
        rows = [" | ".join(row) for row in self._first_rows()]
        opening = f"The columns of {self.table.name} can be read in more than one way. It begins:"
        parts = ([opening, *rows], ["Pass one of:", *offers])
        return InputError("\n".join("\n    ".join(lines) for lines in parts))

    def _first_rows(self) -> list[list[str]]:
        """The header, if any, and three rows, with long values cut and control codes escaped."""
        width = min(len(self.names), _COLUMNS_SHOWN)
        columns = [self.table.sample(position)[:3].to_pylist() for position in range(width)]
        rows = [self.names[:width]] if any(self.names) else []
        return [
            ["" if cell is None else shown(str(cell)).strip("'\"") for cell in row]
            for row in [*rows, *zip(*columns, strict=True)]
        ]


def _joined(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
