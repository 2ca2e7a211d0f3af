"""From paths, folders, patterns and URLs to the files of a log."""

import os
import re
from collections.abc import Sequence
from typing import Any
from urllib.parse import unquote

import fsspec
from fsspec.implementations.local import LocalFileSystem

from chipdask.errors import ChipdaskError, InputError
from chipdask.read.sources.files import File, reason_for
from chipdask.store.redaction import redact

_NOT_DATA = re.compile(
    r"(?i)(readme|licen[cs]e|copying|citation|changelog)(\..*)?|thumbs\.db|desktop\.ini|~\$.*"
    r"|.*(~|\$folder\$|\.(crc|md5|sha\d*|tmp|partial|inprogress|md|rst|pdf|html?|png|jpe?g|docx?"
    r"|py|ipynb|sh|toml|ya?ml))"
)
_VERSIONS = ("ETag", "etag", "generation", "mtime", "LastModified", "last_modified", "created")


def list_files(sources: Sequence[str], storage_options: dict[str, Any] | None) -> list[File]:
    """The files that the sources stand for, each once."""
    found: dict[tuple[int, str], File] = {}
    for source in sources:
        for file in _list(source, storage_options or {}):
            path = os.path.realpath(file.path) if file.is_local else file.path
            found.setdefault((0 if file.is_local else id(file.fs), path), file)
    return list(found.values())


def is_data(relative: str) -> bool:
    """Whether a path inside a folder or archive is neither hidden, a marker nor a document."""
    parts = [part for part in relative.split("/") if part not in ("", ".")]
    hidden = any(part[0] == "." or (part[0] == "_" and "=" not in part) for part in parts)
    return bool(parts) and not hidden and not _NOT_DATA.fullmatch(parts[-1])


def folder_columns(path: str) -> dict[str, str | None]:
    """The columns that Hive-style folders stand for.

    >>> folder_columns("lake/date=2024-01-31/part-0.parquet")
    {'date': '2024-01-31'}
    """
    pairs = (part.split("=", 1) for part in path.split("/")[:-1] if "=" in part[1:])
    return {
        unquote(key): None if value == "__HIVE_DEFAULT_PARTITION__" else unquote(value)
        for key, value in pairs
    }


def _list(source: str, options: dict[str, Any]) -> list[File]:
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
        return _Lister(fs, path, shown, options).files()
    except ChipdaskError:
        raise
    except Exception as error:
        fault = InputError if isinstance(error, PermissionError | TypeError) else ChipdaskError
        raise fault(f"Cannot list {shown}: {reason_for(error, options)}.") from None


class _Lister:
    def __init__(self, fs: Any, path: str, shown: str, options: dict[str, Any]) -> None:
        self.fs, self.path, self.shown, self.options = fs, path, shown, options
        self.local = isinstance(fs, LocalFileSystem)

    def files(self) -> list[File]:
        try:
            info = self._info(self.path)
        except (FileNotFoundError, NotADirectoryError):
            if re.search(r"[*?\[]", self.path) and not self.path.startswith("http"):
                return self._matches()
            raise InputError(f"{self.shown} does not exist.") from None
        if info["type"] != "directory":
            return [self._file(self.path, self.shown, info, named=True)]
        files = self._inside(self.path.rstrip("/"), self.shown.rstrip("/"))
        if not files:
            raise InputError(f"The folder {self.shown} has no data files.")
        return files

    def _matches(self) -> list[File]:
        root = re.split(r"[*?\[]", self.path)[0].rpartition("/")[0]
        prefix = re.split(r"[*?\[]", self.shown)[0]
        prefix = prefix[: prefix.rfind("/") + 1]
        # A pattern such as _part*.csv asks for what would otherwise be hidden.
        wants_hidden = not is_data(re.sub(r"[*?\[\]]", "x", self.path[len(root) :]))
        matches = sorted(self.fs.glob(self.path, detail=True).items())
        if any("/_delta_log/" in f"{path}/" for path, _ in matches) or self._is_delta(root):
            raise InputError(
                f"{self.shown} reaches into a Delta table, whose files may hold deleted rows; "
                "give the table's folder instead."
            )
        files = []
        for path, info in matches:
            relative = path[len(root) :].lstrip("/")
            if relative and (wants_hidden or is_data(relative)):
                info = self._info(path) if info.get("islink") else info
                if info["type"] == "directory":
                    files += self._inside(path, prefix + relative)
                else:
                    files.append(self._file(path, prefix + relative, info))
        if not files:
            raise InputError(f"No file matches {self.shown}.")
        return files

    def _is_delta(self, folder: str) -> bool:
        return bool(folder) and self.fs.isdir(f"{folder}/_delta_log")

    def _inside(self, folder: str, shown: str) -> list[File]:
        entries = self._walk(folder) if self.local else self.fs.find(folder, detail=True)
        tables = {path.split("/_delta_log/")[0] for path in entries if "/_delta_log/" in path}
        files = []
        for table in sorted(tables):
            from chipdask.read.sources.delta import live_files

            name = shown + table[len(folder) :]
            files += live_files(self.fs, table, name, self.options)
        for path, info in sorted(entries.items()):
            relative = path[len(folder) :]
            if re.search(r"(^|/)metadata/[^/]*\.metadata\.json$|/\.hoodie/", relative):
                raise InputError(
                    f"{shown} is an Iceberg or Hudi table, whose files may hold deleted rows; "
                    "export it as Parquet, or pass it as a Dask frame."
                )
            if is_data(relative) and not any(path.startswith(f"{table}/") for table in tables):
                files.append(self._file(path, shown + relative, info))
        return files

    def _walk(self, folder: str) -> dict[str, Any]:
        """Unlike fsspec's walk, this follows links and does not pass over an unreadable folder."""

        def fail(error: OSError) -> None:
            raise InputError(f"Cannot list {error.filename}: {error.strerror}.")

        entries, seen = {}, set()
        for parent, folders, names in os.walk(folder or "/", onerror=fail, followlinks=True):
            if (real := os.path.realpath(parent)) in seen:
                folders.clear()
                continue
            seen.add(real)
            folders[:] = sorted(f for f in folders if is_data(f) or f in ("_delta_log", ".hoodie"))
            for name in names:
                path = f"{parent}/{name}".replace(os.sep, "/")
                if is_data(name):
                    entries[path] = self._info(path)
        return entries

    def _info(self, path: str) -> dict[str, Any]:
        if not self.local:
            return self.fs.info(path)
        status = os.stat(path)
        kind = "directory" if os.path.isdir(path) else "file" if os.path.isfile(path) else "other"
        return {"type": kind, "size": status.st_size, "mtime": status.st_mtime_ns}

    def _file(self, path: str, name: str, info: dict[str, Any], named: bool = False) -> File:
        if info["type"] == "other" or info.get("size") is None:
            raise InputError(
                f"{name} is a pipe or stream, which can be read only once; save it to a file."
            )
        version = next((str(info[key]) for key in _VERSIONS if info.get(key)), "")
        return File(self.fs, path, name, int(info["size"]), version, folder_columns(path), named)
