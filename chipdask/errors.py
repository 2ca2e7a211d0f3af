"""What chipdask raises and warns. Every message is written to be shown to a user as it is.

A message never spells a setting itself. It holds `option("time_unit")`, which Python shows as the
keyword, the command line as the flag and a job file as the key.
"""

import json
import re
import sys
import warnings
from collections.abc import Callable
from typing import Any

Spelling = Callable[[str, Any], str]
"""From a setting's keyword, and its value or None, to the words that a user would type."""

# Private-use characters, which `repr` escapes, so that no quoted id can pass for a setting.
_OPTION = re.compile("\ue000(\\w+)=(.*?)\ue001")
_FLAGS = {
    "n_blocks": "blocks",
    "blocks": "known-blocks",
    "random_state": "seed",
    "storage_options": "storage-option",
}
_OPPOSITE_FLAGS = {"two_sided": "one-sided", "dayfirst": "monthfirst"}


def option(keyword: str, value: str | float | bool | None = None) -> str:
    """A setting, and the value to give it if there is one, as part of a message.

    >>> error = InputError(f"Give {option('time_unit', 's')} or {option('adapt', False)}.")
    >>> str(error), error.spelled(as_flag)
    ("Give time_unit='s' or adapt=False.", 'Give --time-unit s or --no-adapt.')
    """
    return f"\ue000{keyword}={json.dumps(value)}\ue001"


def as_keyword(keyword: str, value: Any) -> str:
    return f"`{keyword}`" if value is None else f"{keyword}={value!r}"


def as_flag(keyword: str, value: Any) -> str:
    name = _FLAGS.get(keyword, keyword.replace("_", "-"))
    if value is False:
        return f"--{_OPPOSITE_FLAGS.get(keyword, f'no-{name}')}"
    if value is None or value is True:
        return f"--{name}"
    return f"--{name} {value if re.fullmatch(r'[-+.:%/0-9A-Za-z_]+', str(value)) else repr(value)}"


def spell(template: str, spelling: Spelling = as_keyword) -> str:
    """A message with each `option` in it written out."""
    return _OPTION.sub(lambda found: spelling(found[1], json.loads(found[2])), template)


class _Message(Exception):
    """`template` is the message with its options unspelled, to build a longer one from."""

    def __init__(self, template: str = "") -> None:
        super().__init__(spell(template))
        self.template = template

    @property
    def options(self) -> tuple[str, ...]:
        """The keywords of the settings that the message names."""
        return tuple(dict.fromkeys(found[1] for found in _OPTION.finditer(self.template)))

    def spelled(self, spelling: Spelling) -> str:
        return spell(self.template, spelling)


class ChipdaskError(_Message):
    """A failure with a known cause, such as a full disk or a cluster with no workers."""


class InputError(ChipdaskError, ValueError):
    """Bad data, settings or usage. The command line exits with status 2."""


class DataWarning(_Message, UserWarning):
    """The log was read, but something in it may distort the fit."""


def message_of(problem: BaseException | str, spelling: Spelling) -> str:
    """Any error's or warning's text, as one front end words it."""
    return problem.spelled(spelling) if isinstance(problem, _Message) else str(problem)


def warn(message: str) -> None:
    """Issue a `DataWarning` that points at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("chipdask."):
        frame, level = frame.f_back, level + 1
    warnings.warn(DataWarning(message), stacklevel=level)
