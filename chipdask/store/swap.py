"""Replace a folder's result through steps that can stop anywhere.

1. The new files, then their manifest, are written to the staging folder.
2. The old manifest, if any, moves to the staging folder. From here the new result is the
   result: readers follow its staged manifest, and the next writer finishes the steps.
3. The files move into place, and the old result's other files are removed.
4. The new manifest moves into place. A first result counts only from here.

So model.json is absent whenever the files beside it are of two runs. The caller holds the lock.
"""

from collections.abc import Mapping
from typing import Any

from chipdask.errors import InputError
from chipdask.store.folder import Folder
from chipdask.store.manifest import MANIFEST, RETIRED, STAGED, STAGING, decode, describe


def stage(folder: Folder, manifest: bytes, files: Mapping[str, bytes]) -> None:
    for name, data in files.items():
        folder.write(f"{STAGING}/{name}", data)
    folder.write(STAGED, manifest)


def commit(folder: Folder) -> None:
    if folder.kind(MANIFEST):
        folder.move(MANIFEST, RETIRED)
    _move_into_place(folder)
    _clear_staging(folder)


def recover(folder: Folder) -> None:
    """Finish a swap that had retired the old result, and undo any other."""
    if STAGING not in folder.names():
        return
    if folder.kind(STAGED) and not folder.kind(MANIFEST):
        if folder.kind(RETIRED):
            _move_into_place(folder)
        else:
            _remove_unchanged(folder, _listed(folder, STAGED))
    _clear_staging(folder)


def _move_into_place(folder: Folder) -> None:
    new, waiting = _listed(folder, STAGED), folder.names(STAGING)
    for name in sorted(waiting & new.keys()):
        folder.move(f"{STAGING}/{name}", name)
    old = _listed(folder, RETIRED)
    _remove_unchanged(folder, {name: old[name] for name in old.keys() - new.keys()})
    folder.move(STAGED, MANIFEST)


def _listed(folder: Folder, manifest: str) -> dict[str, Any]:
    try:
        return decode(folder.read(manifest) or b"", manifest)["files"]
    except InputError:
        return {}


def _remove_unchanged(folder: Folder, files: Mapping[str, Any]) -> None:
    for name, expected in files.items():
        data = folder.read(name)
        if data is not None and describe(data) == expected:
            folder.remove(name)


def _clear_staging(folder: Folder) -> None:
    # The manifest goes first, so that it never describes a staging folder with files missing.
    for name in sorted(folder.names(STAGING), key=lambda name: name != MANIFEST):
        folder.remove(f"{STAGING}/{name}")
    folder.remove_if_empty(STAGING)
