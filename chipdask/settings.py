"""Checks on the values that users set, made before any work."""

from collections.abc import Collection
from numbers import Integral
from typing import TYPE_CHECKING, Any, TypeAlias

from chipdask.errors import InputError, option

if TYPE_CHECKING:
    import numpy as np

Seed: TypeAlias = "int | np.random.RandomState | np.random.Generator | None"


def check_count(name: str, value: Any, least: int = 1) -> None:
    """Refuse anything but a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def as_seed(value: Any) -> int:
    """A whole number from any of scikit-learn's ways of giving a seed. None is the default, 0."""
    if draw := getattr(value, "randint", None) or getattr(value, "integers", None):
        return int(draw(0, 2**31 - 1))
    value = 0 if value is None else value
    check_count(f"The seed ({option('random_state')})", value, least=0)
    return int(value)


def check_switch(keyword: str, value: Any) -> None:
    """Refuse what is only true or false by Python's rules, such as the text "False"."""
    number = isinstance(value, Integral) or getattr(value, "shape", None) == ()
    if value is not None and not (number and value in (True, False)):
        raise InputError(f"{option(keyword)} must be True or False, not {value!r}.")


def check_choice(name: str, value: Any, choices: Collection[str]) -> None:
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}.")
