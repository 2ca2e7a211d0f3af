"""From paths, folders, patterns and URLs to the files of a log."""

import os
import re
from collections.abc import Sequence
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from chipdask.errors import ChipdaskError, InputError
from chipdask.read.sources.files import File, describe, reason_for
from chipdask.read.sources.lakes.finding import Lakes
from chipdask.read.sources.lakes.selecting import live_files
from chipdask.read.sources.spooling import is_stream, spool, stream_name
from chipdask.store.redaction import redact

_NOT_DATA = re.compile(
    r"(?i)(readme|licen[cs]e|copying|citation|changelog)(\..*)?|thumbs\.db|desktop\.ini|~\$.*"
    r"|.*(~|\$folder\$|\.(crc|md5|sha\d*|tmp|partial|inprogress|md|rst|pdf|html?|png|jpe?g|docx?"
    r"|py|ipynb|sh|toml|ya?ml))"
)


def list_files(sources: Sequence[Any], storage_options: dict[str, Any] | None) -> list[File]:
    """The files that the sources stand for, each once."""
    found: dict[tuple[int, str], File] = {}
    lakes: dict[int, Lakes] = {}
    for source in sources:
        if is_stream(source):
            files = [scratch_file(spool(source), stream_name(source))]
        else:
            files = _list(source, storage_options or {}, lakes)
        for file in files:
            path = os.path.realpath(file.path) if file.is_local else file.path
            found.setdefault((0 if file.is_local else id(file.fs), path), file)
    return list(found.values())


def scratch_file(path: str, name: str) -> File:
    """A local copy of something that messages know by another name."""
    return File.listed(LocalFileSystem(), path, name, describe(LocalFileSystem(), path), folders={})


def is_data(relative: str) -> bool:
    """Whether a path inside a folder or archive is neither hidden, a marker nor a document."""
    parts = [part for part in relative.split("/") if part not in ("", ".")]
    hidden = any(part[0] == "." or (part[0] == "_" and "=" not in part) for part in parts)
    return bool(parts) and not hidden and not _NOT_DATA.fullmatch(parts[-1])


def _list(source: str, options: dict[str, Any], lakes: dict[int, Lakes]) -> list[File]:
    shown = redact(source, options)
    if not source:
        raise InputError("The input's path is empty; give a file, folder, pattern or URL.")
    try:
        if "://" not in source:
            fs = LocalFileSystem()
            path = fs._strip_protocol(source)
        else:
            fs, path = fsspec.core.url_to_fs(source, **options)
            fs.invalidate_cache()
    except ImportError as error:
        extra = source.startswith("s3")
        need = "pip install 'chipdask[s3]'" if extra else reason_for(error, options)
        raise InputError(f"Reading {shown} needs another package: {need}.") from None
    except Exception as error:
        raise InputError(f"Cannot open {shown}: {reason_for(error, options)}.") from None
    try:
        return _files(lakes.setdefault(id(fs), Lakes(fs)), path, shown)
    except ChipdaskError:
        raise
    except Exception as error:
        fault = InputError if isinstance(error, PermissionError | TypeError) else ChipdaskError
        raise fault(f"Cannot list {shown}: {reason_for(error, options)}.") from None


def _files(lakes: Lakes, path: str, shown: str) -> list[File]:
    fs = lakes.fs
    try:
        info = describe(fs, path)
    except (FileNotFoundError, NotADirectoryError):
        if re.search(r"[*?\[]", path) and not path.startswith("http"):
            return _matches(lakes, path, shown)
        raise InputError(f"{shown} does not exist.") from None
    if info["type"] != "directory":
        return live_files(lakes, [File.listed(fs, path, shown, info)], [path], path)
    path = path.rstrip("/")
    if not (files := _inside(fs, path, shown.rstrip("/"))):
        raise InputError(f"The folder {shown} has no data files.")
    return live_files(lakes, files, [path], path)


def _matches(lakes: Lakes, pattern: str, shown: str) -> list[File]:
    fs, root = lakes.fs, re.split(r"[*?\[]", pattern)[0].rpartition("/")[0]
    prefix = re.split(r"[*?\[]", shown)[0]
    prefix = prefix[: prefix.rfind("/") + 1]
    # A pattern such as _part*.csv asks for what would otherwise be hidden.
    wants_hidden = not is_data(re.sub(r"[*?\[\]]", "x", pattern[len(root) :]))
    files, targets = [], []
    for path, info in sorted(fs.glob(pattern, detail=True).items()):
        relative = path[len(root) :].lstrip("/")
        if relative and (wants_hidden or is_data(relative)):
            targets.append(path)
            info = describe(fs, path) if isinstance(fs, LocalFileSystem) else info
            if info["type"] == "directory":
                files += _inside(fs, path, prefix + relative)
            else:
                files.append(File.listed(fs, path, prefix + relative, info, named=False))
    if not files:
        raise InputError(f"No file matches {shown}.")
    return live_files(lakes, files, targets, root)


def _inside(fs: Any, folder: str, shown: str) -> list[File]:
    is_local = isinstance(fs, LocalFileSystem)
    entries = _walk(fs, folder) if is_local else fs.find(folder, detail=True)
    return [
        File.listed(fs, path, shown + path[len(folder) :], info, named=False)
        for path, info in sorted(entries.items())
        if is_data(path[len(folder) :])
    ]


def _walk(fs: LocalFileSystem, folder: str) -> dict[str, Any]:
    """Unlike fsspec's walk, this follows links and does not pass over an unreadable folder."""

    def fail(error: OSError) -> None:
        raise InputError(f"Cannot list {error.filename}: {error.strerror}.")

    entries, seen = {}, set()
    for parent, folders, names in os.walk(folder or "/", onerror=fail, followlinks=True):
        if (real := os.path.realpath(parent)) in seen:
            folders.clear()
            continue
        seen.add(real)
        folders[:] = sorted(filter(is_data, folders))
        for name in filter(is_data, names):
            path = f"{parent}/{name}".replace(os.sep, "/")
            entries[path] = describe(fs, path)
    return entries
