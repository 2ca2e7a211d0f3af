"""The user's choices about reading, checked once."""

import codecs
import numbers
from dataclasses import dataclass, field
from typing import Any

from chipdask.errors import InputError
from chipdask.read.times.units import unit_seconds

_DELIMITER_NAMES = {
    **{"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "},
    **{"comma": ",", "semicolon": ";", "pipe": "|"},
}


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `read_events`, which documents them."""

    sender: str | int | None = None
    receiver: str | int | None = None
    time: str | int | None = None
    start: Any = None
    end: Any = None
    time_unit: str | None = None
    time_format: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    delimiter: str | None = None
    header: bool | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    skip_bad_rows: bool = False
    drop_duplicates: bool = False
    storage_options: dict[str, Any] | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        for role in ("sender", "receiver", "time", "sheet"):
            choice = getattr(self, role)
            if isinstance(choice, bool) or not isinstance(choice, str | numbers.Integral | None):
                raise InputError(f"--{role} is {choice!r}; give a name, or a position from 1.")
        if self.time_unit is not None:
            unit_seconds(self.time_unit)
        if self.time_format is not None and "%" not in self.time_format:
            raise InputError(
                f"--time-format is {self.time_format!r}; give a strptime format such as "
                "'%d/%m/%Y %H:%M', or use --time-unit for numbers."
            )
        if self.decimal not in (None, ".", ","):
            raise InputError(f"--decimal is {self.decimal!r}; use '.' or ','.")
        for switch in ("header", "dayfirst"):
            if not isinstance(value := getattr(self, switch), bool | None):
                raise InputError(f"{switch} is {value!r}; use True, False or None.")
        if self.delimiter is not None:
            delimiter = _DELIMITER_NAMES.get(self.delimiter, self.delimiter)
            if len(delimiter) != 1 or not delimiter.isascii() or delimiter in '"\r\n\0':
                raise InputError(
                    f"--delimiter is {self.delimiter!r}; give one character, 'tab' or 'space'."
                )
            object.__setattr__(self, "delimiter", delimiter)
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(
                    f"--encoding {self.encoding!r} is unknown; use a name such as utf-8, "
                    "cp1252 or shift_jis."
                ) from None
            object.__setattr__(self, "encoding", codecs.lookup(self.encoding).name)
