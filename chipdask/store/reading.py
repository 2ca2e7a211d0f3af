"""Read a result as a whole, or say which file stands in the way. Readers take no lock."""

from typing import Any

from chipdask.errors import InputError
from chipdask.store.folder import Folder, Location, Options
from chipdask.store.manifest import (
    MANIFEST,
    RETIRED,
    STAGED,
    STAGING,
    decode,
    describe,
    is_required,
)


def open_result(
    path: Location, *, storage_options: Options = None
) -> tuple[dict[str, Any], dict[str, bytes]]:
    """Return a result's manifest and files, all verified and all from one run.

    A report that was edited or removed is left out. Anything else that is missing, damaged or
    of a newer format raises `InputError`.
    """
    folder = Folder(path, storage_options)
    current = _current_manifest(folder)
    while True:
        if current is None:
            raise _no_result(folder)
        manifest = decode(current, folder.show(MANIFEST))
        try:
            return manifest, _verified_files(folder, manifest["files"])
        except InputError:
            # A mismatch is damage only if no writer replaced the result while we read.
            before, current = current, _current_manifest(folder)
            if current == before:
                raise


def read_manifest(path: Location, *, storage_options: Options = None) -> dict[str, Any] | None:
    """Return a finished result's manifest without reading its files, or None if there is none."""
    folder = Folder(path, storage_options)
    current = _current_manifest(folder)
    return None if current is None else decode(current, folder.show(MANIFEST))


def _current_manifest(folder: Folder) -> bytes | None:
    # A writer may finish its swap between any two of these reads, so look more than once.
    for _ in range(3):
        if (data := folder.read(MANIFEST)) is not None:
            return data
        data = folder.read(STAGED)
        if data is not None and folder.read(RETIRED) is not None:
            return data
    return None


def _verified_files(folder: Folder, listed: dict[str, Any]) -> dict[str, bytes]:
    files = {}
    for name, expected in listed.items():
        # In mid-swap a file is staged or in place, and may move between the two as we look.
        for place in (name, f"{STAGING}/{name}", name):
            data = folder.read(place)
            if data is not None and describe(data) == expected:
                files[name] = data
                break
        if name not in files and is_required(name):
            if data is None:
                raise InputError(f"{folder.show(name)} is missing, so the result is incomplete.")
            raise InputError(f"{folder.show(name)} is damaged: it does not match {MANIFEST}.")
    return files


def _no_result(folder: Folder) -> InputError:
    kind = folder.kind()
    if kind is None:
        return InputError(f"There is no result at {folder.shown}: the folder does not exist.")
    if kind == "file":
        return InputError(f"{folder.shown} is a file. Give the folder that holds {MANIFEST}.")
    return InputError(
        f"{folder.shown} is incomplete or not a result: it has no {MANIFEST}, which a run "
        "writes last."
    )
