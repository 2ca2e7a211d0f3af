"""A JSON object that holds a whole table, as pandas, NetworkX and many web services write it."""

import json
from typing import Any

import pandas as pd

from chipdask.errors import InputError, option
from chipdask.read.columns.names import count_roles
from chipdask.read.formats.frames import FrameTable
from chipdask.read.formats.text.encoding import Text
from chipdask.read.formats.text.json_syntax import check_depth, structure
from chipdask.read.options import Options
from chipdask.read.table import Table

MAX_DOCUMENT = 64 * 2**20
"""Such an object is parsed in one go, which takes about ten times its size in memory."""


def open_document(text: Text, options: Options) -> Table | None:
    """The table in a file's one object, or None if the object is just one record."""
    content, file = text.content, text.content.file
    too_large = content.seekable and file.length > MAX_DOCUMENT
    if too_large or len(data := content.head(MAX_DOCUMENT + 1)[text.start :]) > MAX_DOCUMENT:
        raise InputError(
            f"{file.name} begins with a JSON object longer than {MAX_DOCUMENT // 2**20} MiB, the "
            "most that chipdask reads; store the events as JSON Lines or as one JSON array."
        )
    check_depth(content, text.start, *structure(data))
    try:
        document = json.loads(data.decode(text.encoding or "utf-8"), strict=False)
    except UnicodeDecodeError:
        raise InputError(
            f"{file.name} is not UTF-8; name its encoding with {option('encoding')}."
        ) from None
    except json.JSONDecodeError as error:
        if error.msg == "Extra data":
            return None
        raise file.damaged(f"line {error.lineno:,} is not valid JSON") from None
    except ValueError:
        raise file.damaged("it holds a number of thousands of digits") from None
    found = _tables(document, "", options)
    if not found:
        return None
    scores = {key: count_roles(list(map(str, frame)), options) for key, frame in found.items()}
    best = [key for key in found if scores[key] == max(scores.values())]
    if max(scores.values()) < count_roles(list(document), options) and best != [""]:
        return None
    if len(best) > 1:
        raise InputError(
            f"{file.name} holds several lists that could be the log "
            f"({', '.join(map(repr, best[:5]))}); store the events as one JSON array."
        )
    table = FrameTable(found[best[0]])
    table.file, table.name, table.format = file, file.name, "json"
    table.notes = [f"The events were taken from {best[0]!r}."] if best[0] else []
    return table


def _tables(value: Any, key: str, options: Options) -> dict[str, pd.DataFrame]:
    """Every table in a value, by its path."""
    if isinstance(value, list):
        if value and all(isinstance(row, dict) for row in value):
            return {key: pd.DataFrame(list(map(_flat, value)), dtype=object)}
        if value and all(isinstance(row, list) for row in value):
            return {key: pd.DataFrame(value, dtype=object)}
    if not isinstance(value, dict) or not value:
        return {}
    names, rows, parts = value.get("columns"), value.get("data"), list(value.values())
    if isinstance(names, list) and isinstance(rows, list) and _are_alike([names, *rows]):
        return {key: pd.DataFrame(rows, columns=list(map(str, names)), dtype=object)}
    if _are_alike(parts):
        inner = list(parts[0]) if isinstance(parts[0], dict) else []
        if count_roles(inner[:100], options) > count_roles(list(value)[:100], options):
            return {key: pd.DataFrame(parts, dtype=object)}
        if len(parts) >= 3:
            return {key: pd.DataFrame(value, dtype=object)}
    return {
        path: frame
        for name, part in value.items()
        for path, frame in _tables(part, f"{key}.{name}".lstrip("."), options).items()
    }


def _are_alike(parts: list[Any]) -> bool:
    """Whether these are lists, or else records, of as many plain values each."""
    if {type(part) for part in parts} not in ({list}, {dict}) or len(set(map(len, parts))) > 1:
        return False
    cells = (cell for part in parts for cell in (part.values() if type(part) is dict else part))
    return not any(isinstance(cell, dict | list) for cell in cells)


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in record.items():
        flat |= (
            _flat(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return flat
