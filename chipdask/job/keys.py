"""The keys of a job file, and the check of a parsed file against them."""

import difflib
import json
import os
import re
from collections.abc import Iterator
from typing import Any

from chipdask.errors import as_flag
from chipdask.store import redact

_TEXT, _WHOLE, _SWITCH, _TABLE = (str,), (int,), (bool,), (dict,)
_COLUMN = (str, int)

KEYS: dict[str, dict[str, tuple[type, ...]]] = {
    "input": {
        "path": (str, list),
        **dict.fromkeys(("sender", "time", "count", "sheet"), _COLUMN),
        "receiver": (str, int, list),
        **dict.fromkeys(("receiver_separator", "timezone"), _TEXT),
        **dict.fromkeys(("two_sided", "literal_ids"), _SWITCH),
        **dict.fromkeys(("time_unit", "time_format", "decimal", "delimiter", "encoding"), _TEXT),
        **dict.fromkeys(("dayfirst", "header", "skip_bad_rows", "drop_duplicates"), _SWITCH),
        "storage_options": _TABLE,
    },
    "window": {"days": _WHOLE, "timezone": _TEXT, "allow_gaps": _SWITCH},
    "model": {
        **dict.fromkeys(("name", "method", "selection", "matrix", "known_blocks"), _TEXT),
        **dict.fromkeys(("undirected", "largest_component"), _SWITCH),
        **dict.fromkeys(("max_blocks", "seed"), _WHOLE),
        "blocks": (int, str),
    },
    "score": {"top": _WHOLE, "direction": _TEXT, "adapt": _SWITCH},
    "forecast": {"horizon": _TEXT, "top": _WHOLE, "per_sender": _WHOLE, "adapt": _SWITCH},
    "output": {"path": _TEXT, "checkpoint": _TEXT, "storage_options": _TABLE},
    "cluster": {"scheduler": _TEXT, "workers": _WHOLE, "memory_limit": _TEXT},
}
KEY_OF_SETTING = {"model": "name", "n_blocks": "blocks", "random_state": "seed"}
REQUIRED = ("input.path", "window.days", "output.path")

# What people write who know the command line or the estimators, where spelling would not tell.
_MEANT = {
    "input.start": "window.days",
    "input.end": "window.days",
    "model.model": "model.name",
    "model.kind": "model.name",
    "model.type": "model.name",
    "model.groups": "model.known_blocks",
    "model.known_groups": "model.known_blocks",
    "model.k": "model.blocks",
    "model.random_state": "model.seed",
    "output.out": "output.path",
    "output.folder": "output.path",
    "cluster.address": "cluster.scheduler",
}
_KINDS = {
    str: "text in quotes",
    int: "a whole number",
    bool: "true or false",
    list: "a list",
    dict: "a table",
}
_VARIABLE = re.compile(r"\$\{([A-Za-z_]\w*)\}")


def find_mistakes(document: dict[str, Any]) -> Iterator[str]:
    """A sentence for each key that is unknown, missing, of the wrong type or without a value."""
    for section, table in document.items():
        if section not in KEYS:
            yield _unknown_section(section, table)
        elif not isinstance(table, dict):
            yield f"{section} must be a section: write [{section}] with its keys below it."
        else:
            for key, value in table.items():
                yield from _check(section, key, value)
    for name in REQUIRED:
        section, key = name.split(".")
        table = document.get(section, {})
        if isinstance(table, dict) and key not in table:
            yield f"{name} is missing."


def with_variables(value: Any) -> Any:
    """`value` with each ${NAME} in its text replaced from the environment."""
    if isinstance(value, dict):
        return {key: with_variables(item) for key, item in value.items()}
    if isinstance(value, list):
        return [with_variables(item) for item in value]
    if isinstance(value, str):
        return _VARIABLE.sub(lambda found: os.environ[found[1]], value)
    return value


def as_key(keyword: str, value: Any) -> str:
    """A setting as a job file has it, or as a flag if it has no key.

    >>> as_key("time_unit", None), as_key("method", "paper"), as_key("overwrite", None)
    ('input.time_unit', 'model.method = "paper"', '--overwrite')
    """
    key = (KEY_OF_SETTING | {"blocks": "known_blocks"}).get(keyword, keyword)
    homes = ["input"] if key in KEYS["input"] else [home for home in KEYS if key in KEYS[home]]
    if not homes or homes == ["cluster"]:  # The command line may have replaced that section.
        return as_flag(keyword, value)
    names = [f"{home}.{key}" for home in homes]
    return " or ".join(names) + ("" if value is None else f" = {json.dumps(value)}")


def _check(section: str, key: str, value: Any) -> Iterator[str]:
    name, kinds = f"{section}.{key}", KEYS[section].get(key)
    if kinds is None:
        meant = _MEANT.get(name) or _nearest(key, section)
        advice = f"Did you mean {meant}?" if meant else f"It has {', '.join(KEYS[section])}."
        yield f"{_plain(name)} is not a key of [{section}]. {advice}"
    elif type(value) not in kinds:
        found = "" if dict in (*kinds, type(value)) else f", not {redact(_as_written(value))}"
        yield f"{name} must be {' or '.join(_KINDS[kind] for kind in kinds)}{found}."
    elif value == "":
        yield f"{name} is empty."
    else:
        for variable in dict.fromkeys(_VARIABLE.findall(repr(value))):
            if not os.environ.get(variable):
                yield f"{name} needs the environment variable {variable}, which is not set."


def _unknown_section(name: str, value: Any) -> str:
    if isinstance(value, dict):
        close = difflib.get_close_matches(name.lower(), KEYS, n=1)
        advice = f"Did you mean [{close[0]}]?" if close else f"There are {', '.join(KEYS)}."
        return f"[{_plain(name)}] is not a section. {advice}"
    meant = _nearest(name, None)
    return f"{_plain(name)} is outside any section." + (f" Did you mean {meant}?" if meant else "")


def _nearest(key: str, section: str | None) -> str | None:
    """The same key in another section, or else the nearest spelling, at home first."""
    key = key.lower().replace("-", "_")
    homes = {name: home for home in reversed(KEYS) for name in KEYS[home]}
    local = KEYS[section] if section else {}
    homes.update(dict.fromkeys(local, str(section)))
    close = (
        ([key] if key in homes else [])
        or difflib.get_close_matches(key, local, n=1)
        or difflib.get_close_matches(key, homes, n=1, cutoff=0.75)
    )
    return f"{homes[close[0]]}.{close[0]}" if close else None


def _as_written(value: Any) -> str:
    return str(value).lower() if isinstance(value, bool) else repr(value)


def _plain(name: str) -> str:
    return name if name.isprintable() else repr(name)
