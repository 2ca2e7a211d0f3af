"""The output of a Spark stream, whose `_spark_metadata` lists the files of each finished batch.

A batch's file has a line with the format's version and then one JSON record for each data file.
One named like `9.compact` holds every batch up to its own.
"""

import json
import re
from itertools import takewhile
from urllib.parse import unquote

from chipdask.read.sources.lakes.snapshot import Live, Root, Snapshot


def read_spark(root: Root) -> Snapshot:
    """The committed files."""
    names = [
        name for name in root.names("_spark_metadata") if re.fullmatch(r"\d+(\.compact)?", name)
    ]
    batches = {int(name.partition(".")[0]): name for name in names}
    first = max((n for n, name in batches.items() if name.endswith(".compact")), default=0)
    live: dict[str, bool] = {}
    for number in range(first, max(batches, default=-1) + 1):
        if number not in batches:
            raise ValueError(f"batch {number} is missing from _spark_metadata")
        text = root.fs.cat_file(f"{root.path}/_spark_metadata/{batches[number]}").decode()
        version, *lines = text.strip().split("\n")
        if version.strip() != "v1":
            raise ValueError(f"_spark_metadata/{batches[number]} is not in version 1 of the format")
        for entry in map(json.loads, lines):
            if not entry.get("isDir"):
                live[_relative(root, entry["path"])] = entry.get("action", "add") == "add"
    files = [Live(relative) for relative, is_live in live.items() if is_live]
    return Snapshot(files, f"Read only the files that Spark has committed to {root.name}.")


def _relative(root: Root, uri: str) -> str:
    """The output may have been moved since, but only partition folders can lie inside it."""
    *folders, name = unquote(uri).split("/")
    own = root.path.rpartition("/")[2]
    inner = takewhile(lambda folder: "=" in folder and folder != own, reversed(folders))
    return "/".join([*reversed([*inner]), name])
