"""Write one file, such as a forecast, whole or not at all."""

import os
import posixpath

from chipdask.errors import InputError, option
from chipdask.store.folder import Folder, Location, Options, as_input_error


def check_writable(
    path: Location, *, overwrite: bool = False, storage_options: Options = None
) -> None:
    """Raise `InputError` now if `write_file` would refuse later. Leaves nothing behind."""
    folder, _ = _vacancy(path, overwrite, storage_options)
    try:
        folder.probe()
    finally:
        folder.undo_create()


def write_file(
    path: Location, data: bytes, *, overwrite: bool = False, storage_options: Options = None
) -> None:
    """Write `data` to `path` in one step, making its folder if need be."""
    folder, name = _vacancy(path, overwrite, storage_options)
    try:
        folder.write(name, data)
    finally:
        folder.undo_create()


def _vacancy(path: Location, overwrite: bool, storage_options: Options) -> tuple[Folder, str]:
    parent, name = posixpath.split(os.fspath(path).replace(os.sep, "/"))
    if parent.endswith(":"):  # the split took the slashes of "memory://name"
        parent += "//"
    folder = Folder(parent, storage_options) if parent else Folder(".", storage_options)
    with as_input_error():
        kind = folder.kind(name)
    if kind == "directory" or not name:
        raise InputError(f"{folder.show(name)} is a folder. Give the name of a file.")
    if kind and not overwrite:
        raise InputError(
            f"{folder.show(name)} already exists. Use {option('overwrite', True)} to replace it."
        )
    return folder, name
