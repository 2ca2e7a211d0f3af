"""The user's choices about reading, checked once."""

import codecs
import numbers
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from chipdask.errors import InputError, option
from chipdask.read.times.units import unit_seconds
from chipdask.read.times.zones import checked_zone

_DELIMITER_NAMES = {
    **{"tab": "\t", "\\t": "\t", "space": " ", "whitespace": " "},
    **{"comma": ",", "semicolon": ";", "pipe": "|"},
}
_DELIMITER = re.compile(r'[^"\r\n\0]|[^\w\s"\0]{2,8}')
_SWITCHES = ("two_sided", "literal_ids", "dayfirst", "header", "skip_bad_rows", "drop_duplicates")


@dataclass(frozen=True)
class Options:
    """The keyword arguments of `read_events`, which documents them."""

    sender: str | int | None = None
    receiver: str | int | Sequence[str | int] | None = None
    time: str | int | None = None
    count: str | int | None = None
    two_sided: bool | None = None
    receiver_separator: str | None = None
    literal_ids: bool = False
    start: Any = None
    end: Any = None
    time_unit: str | None = None
    time_format: str | None = None
    timezone: str | None = None
    dayfirst: bool | None = None
    decimal: str | None = None
    delimiter: str | None = None
    header: bool | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    skip_bad_rows: bool = False
    drop_duplicates: bool = False
    storage_options: dict[str, Any] | None = field(default=None, repr=False)

    @property
    def receivers(self) -> tuple[str | int, ...]:
        """The columns that were given for the receiver."""
        if isinstance(self.receiver, list | tuple):
            return tuple(self.receiver)
        return () if self.receiver is None else (self.receiver,)  # type: ignore[return-value]

    def __post_init__(self) -> None:
        self._check_types()
        if isinstance(self.receiver, list | tuple):
            self._set("receiver", self.receivers if self.receivers[1:] else self.receivers[0])
        if self.receiver_separator == "":
            raise InputError(f"{option('receiver_separator')} is empty; give text such as ';'.")
        if self.timezone is not None:
            self._set("timezone", checked_zone(self.timezone))
        if self.time_unit is not None:
            unit_seconds(self.time_unit)
        if self.time_format is not None and "%" not in self.time_format:
            raise InputError(
                f"{option('time_format')} is {self.time_format!r}; give a strptime format such as "
                f"'%d/%m/%Y %H:%M', or use {option('time_unit')} for numbers."
            )
        if self.decimal not in (None, ".", ","):
            raise InputError(f"{option('decimal')} is {self.decimal!r}; use '.' or ','.")
        if self.delimiter is not None:
            delimiter = _DELIMITER_NAMES.get(self.delimiter, self.delimiter)
            if not _DELIMITER.fullmatch(delimiter) or not delimiter.isascii():
                raise InputError(
                    f"{option('delimiter')} is {self.delimiter!r}; give one character, several "
                    "marks such as '::', 'tab' or 'space'."
                )
            self._set("delimiter", delimiter)
        if self.encoding is not None:
            try:
                "a".encode(self.encoding)
            except (LookupError, ValueError):
                raise InputError(
                    f"{option('encoding')} {self.encoding!r} is unknown; use a name such as utf-8, "
                    "cp1252 or shift_jis."
                ) from None
            self._set("encoding", codecs.lookup(self.encoding).name)

    def _check_types(self) -> None:
        if isinstance(self.receiver, list | tuple) and (not self.receiver or None in self.receiver):
            raise InputError(f"{option('receiver')} is {self.receiver!r}; give some columns.")
        columns = [(role, getattr(self, role)) for role in ("sender", "time", "count", "sheet")]
        for role, choice in [*columns, *(("receiver", choice) for choice in self.receivers)]:
            if isinstance(choice, bool) or not isinstance(choice, str | numbers.Integral | None):
                raise InputError(
                    f"{option(role)} is {choice!r}; give a name, or a position from 1."
                )
        for name in _SWITCHES:
            value = getattr(self, name)
            if not isinstance(value, np.bool_ | numbers.Integral | None) or value not in (
                0,
                1,
                None,
            ):
                raise InputError(f"{option(name)} is {value!r}; use True or False.")
            self._set(name, getattr(Options, name) if value is None else bool(value))
        for name in ("time_format", "delimiter", "encoding", "receiver_separator"):
            if not isinstance(value := getattr(self, name), str | None):
                raise InputError(f"{option(name)} is {value!r}; give text.")

    def _set(self, name: str, value: Any) -> None:
        object.__setattr__(self, name, value)
