"""Claim a result folder before the long work, and publish into it afterwards."""

from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from chipdask.errors import ChipdaskError, InputError, option
from chipdask.store import swap
from chipdask.store.folder import Folder, Location, Options, as_input_error, is_partial
from chipdask.store.lock import locked
from chipdask.store.manifest import (
    MANIFEST,
    REPORT,
    decode,
    describe,
    encode,
    is_ours,
    is_plain_name,
)

# Every result has these, so a clash with someone else's file can be found before the work.
_USUAL_FILES = ("nodes.parquet", "block_pairs.parquet", REPORT)


class Slot:
    """The sole right to write one result folder. `reserve` makes it."""

    def __init__(self, folder: Folder, confirm_lock: Callable[[], None]) -> None:
        self._folder = folder
        self._confirm_lock = confirm_lock

    def publish(self, manifest: Mapping[str, Any], files: Mapping[str, bytes]) -> None:
        """Make `files` the folder's result, with `manifest` and their checksums as model.json."""
        if odd := [name for name in files if not is_plain_name(name)]:
            raise ValueError(f"a result cannot hold a file named {odd[0]!r}")
        encoded = encode(manifest, {name: describe(data) for name, data in files.items()})
        self._confirm_lock()
        _refuse_foreign(self._folder, *files)
        try:
            swap.stage(self._folder, encoded, files)
            self._confirm_lock()
            swap.commit(self._folder)
        except BaseException:
            with suppress(ChipdaskError):  # or else the next run recovers
                self._confirm_lock()
                swap.recover(self._folder)
            raise


@contextmanager
def reserve(
    path: Location, *, overwrite: bool = False, storage_options: Options = None
) -> Iterator[Slot]:
    """Hold a result folder while its result is computed.

    Raises `InputError` at once if the folder is unwritable, is held by a live run, has a finished
    result (unless `overwrite`), or has someone else's file under a name that results use. Nothing
    changes until `Slot.publish`, and a folder made here is removed again if it stays empty.
    """
    folder = Folder(path, storage_options)
    with _holding(folder) as confirm_lock:
        with as_input_error():
            _refuse_foreign(folder, *_USUAL_FILES)
            if not overwrite and folder.kind(MANIFEST):
                raise InputError(
                    f"{folder.shown} already holds a finished result. Use "
                    f"{option('overwrite', True)} to replace it."
                )
            folder.probe()
        yield Slot(folder, confirm_lock)


def replace_report(path: Location, data: bytes, *, storage_options: Options = None) -> None:
    """Put a fresh report.html in a finished result."""
    folder = Folder(path, storage_options)
    with _holding(folder):
        current = folder.read(MANIFEST)
        if current is None:
            raise InputError(f"{folder.shown} is incomplete or not a result: it has no {MANIFEST}.")
        manifest = decode(current, folder.show(MANIFEST))
        _refuse_foreign(folder, REPORT)
        # Listed before it is written: after a crash in between, the report is still known as ours.
        folder.write(MANIFEST, encode(manifest, {**manifest["files"], REPORT: describe(data)}))
        folder.write(REPORT, data)


@contextmanager
def _holding(folder: Folder) -> Iterator[Callable[[], None]]:
    with ExitStack() as stack:
        stack.callback(folder.undo_create)
        with as_input_error():
            if folder.kind() == "file":
                raise InputError(f"{folder.shown} is a file, and a result needs a folder.")
            confirm_lock = stack.enter_context(locked(folder))
            swap.recover(folder)
            for name in filter(is_partial, folder.names()):
                folder.remove(name)
        yield confirm_lock


def _refuse_foreign(folder: Folder, *names: str) -> None:
    present = folder.names()
    current = folder.read(MANIFEST) if MANIFEST in present else None
    ours = set()
    if current is not None and is_ours(current):
        try:
            ours = {MANIFEST, *decode(current, MANIFEST)["files"]}
        except InputError:
            # The list is unreadable, but overwriting is how such a result gets mended.
            ours = {MANIFEST, *names}
    for name in (MANIFEST, *names):
        if name in present and (name not in ours or folder.kind(name) == "directory"):
            raise InputError(
                f"{folder.show(name)} is in the way, and is not part of a chipdask result. "
                "Move it, or write to another folder."
            )
