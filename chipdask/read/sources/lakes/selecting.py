"""Put the live files of each table in the place of those that a listing found there."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from chipdask.errors import InputError
from chipdask.read.sources.files import File, describe
from chipdask.read.sources.lakes.finding import Lakes, parents
from chipdask.read.sources.lakes.iceberg import METADATA
from chipdask.read.sources.lakes.snapshot import Live, Root, Snapshot

_WRITTEN_BY_A_TABLE = re.compile(r"(?i)\.(parquet|orc|avro)$|/part-[^/]*$|\.log\.\d+[^/]*$")


def live_files(lakes: Lakes, found: list[File], targets: Sequence[str], listed: str) -> list[File]:
    """The files to read, of those `found` in the files and folders that a source stands for.

    All of these `targets` lie in `listed`.
    """
    files: list[File] = []
    tables: dict[str, dict[str, File]] = defaultdict(dict)
    for file in found:
        folder, _, name = file.path.rpartition("/metadata/")
        if file.named and folder and METADATA.fullmatch(name):
            root = _root(folder, file)
            snapshot = lakes.snapshot(root, name)
            files += [_as_file(root, snapshot, live, None) for live in snapshot.files]
        elif owner := lakes.owner(file.path, listed):
            tables[owner[0]][owner[1]] = file
        else:
            files.append(file)
    for folder, inside in tables.items():
        files += _select(lakes, _root(folder, next(iter(inside.values()))), inside, set(targets))
    return sorted(files, key=lambda file: file.path)


def _select(lakes: Lakes, root: Root, inside: dict[str, File], targets: set[str]) -> list[File]:
    def is_wanted(path: str) -> bool:
        return path in inside or path in targets or not targets.isdisjoint(parents(path))

    is_whole = is_wanted(root.path)
    # An export or another project may lie in or below a table's folder and be no part of it.
    if not is_whole and not any(map(_WRITTEN_BY_A_TABLE.search, inside)):
        return list(inside.values())
    snapshot = lakes.snapshot(root)
    paths = {f"{root.path}/{live.relative}": live for live in snapshot.files}
    if chosen := [path for path in paths if is_wanted(path)]:
        return [_as_file(root, snapshot, paths[path], inside.get(path)) for path in chosen]

    path, file = next(iter(inside.items()))
    top, is_folder, _ = path[len(root.path) + 1 :].partition("/")
    is_used = any(live.relative.startswith(f"{top}/") for live in snapshot.files)
    if is_folder and not (is_whole or is_used or "=" in top or top == "data"):
        return list(inside.values())
    if file.named:
        raise InputError(
            f"{file.name} lies in the table {root.name}, whose log does not count it: it was "
            "removed or never committed. Give the table or a partition, or copy the file elsewhere."
        )
    return []


def _as_file(root: Root, snapshot: Snapshot, live: Live, file: File | None) -> File:
    if file is None:
        path, name = f"{root.path}/{live.relative}", f"{root.name}/{live.relative}"
        try:
            file = File.listed(root.fs, path, name, describe(root.fs, path), named=False)
        except FileNotFoundError:
            raise InputError(f"{name} is in its table's log, but does not exist.") from None
    folders = file.folders if live.folders is None else live.folders
    return replace(
        file, folders=folders, note=snapshot.note, schema=snapshot.schema, deleted=live.deleted
    )


def _root(folder: str, file: File) -> Root:
    """A table's folder, named as the user named a file in it if that name reaches so far up."""
    tail = file.path[len(folder) :] if file.path.startswith(f"{folder}/") else None
    if tail and file.name.endswith(tail):
        return Root(file.fs, folder, file.name.removesuffix(tail))
    return Root(file.fs, folder, folder if file.is_local else file.fs.unstrip_protocol(folder))
