"""The options that say how to fit, which `fit` and `evaluate` share."""

import functools
from collections.abc import Callable
from typing import Any

import click

from chipdask.errors import InputError
from chipdask.model.settings import MATRICES, METHODS, SELECTIONS

_OPTIONS: dict[tuple[str, str], dict[str, Any]] = {
    ("--method", "method"): {
        "type": click.Choice(METHODS),
        "default": "robust",
        "help": "Refined blocks and maximum likelihood, or the paper's algorithm as published.",
    },
    ("--undirected", "undirected"): {
        "is_flag": True,
        "help": "Take i to j and j to i as one pair.",
    },
    ("--selection", "selection"): {
        "type": click.Choice(SELECTIONS),
        "default": SELECTIONS[0],
        "help": "How --blocks auto chooses.",
    },
    ("--max-blocks", "max_blocks"): {
        "type": int,
        "metavar": "K",
        "help": "The most that --blocks auto may choose.",
    },
    ("--matrix", "matrix"): {
        "type": click.Choice(MATRICES),
        "default": "count",
        "help": "What --method paper clusters.",
    },
    ("--largest-component", "largest_component"): {
        "is_flag": True,
        "help": "Keep only the largest connected set of nodes.",
    },
    ("--local-search/--no-local-search", "local_search"): {
        "default": None,
        "help": "Whether --model bhm moves single nodes.  [default: on small logs]",
    },
    ("--seed", "random_state"): {"default": 0, "metavar": "N", "help": "Seeds the clustering."},
}


def model_options(command: Callable[..., Any]) -> Callable[..., Any]:
    """Add the fitting options, and pass them on as `fitting`: keywords for `Settings`."""

    @functools.wraps(command)
    def gather(*args: Any, **kwargs: Any) -> Any:
        fitting = {name: kwargs.pop(name) for _, name in _OPTIONS}
        return command(*args, fitting=fitting, **kwargs)

    decorated: Callable[..., Any] = gather
    for names, settings in reversed(_OPTIONS.items()):
        decorated = click.option(*names, show_default=True, **settings)(decorated)
    return decorated


def parse_blocks(text: str) -> int | str:
    """One value of --blocks."""
    if text.strip().lower() == "auto":
        return "auto"
    try:
        k = int(text)
    except ValueError:
        k = 0
    if k < 1:
        raise InputError(f"--blocks must be 'auto' or a whole number of at least 1, not {text!r}.")
    return k
