"""Checks on the values that users set, made before any work."""

from collections.abc import Collection
from numbers import Integral
from typing import Any

from chipdask.errors import InputError


def check_count(name: str, value: Any, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def check_seed(value: Any) -> None:
    check_count("The seed (random_state)", value, least=0)


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")
