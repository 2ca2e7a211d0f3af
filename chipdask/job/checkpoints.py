"""Tie a checkpoint to everything that its stages depend on."""

import hashlib
import json
from dataclasses import asdict
from typing import Any

import pandas as pd

from chipdask import __version__
from chipdask.engine import Engine
from chipdask.errors import InputError
from chipdask.model.settings import Settings
from chipdask.read import EventLog
from chipdask.store import Checkpoint
from chipdask.store.folder import Folder, Location, Options, as_input_error, partial_name


def checkpoint_for(
    folder: Location,
    events: EventLog,
    settings: Settings,
    storage_options: Options = None,
    blocks: pd.Series | None = None,
) -> Checkpoint:
    """The checkpoint of one fit. Other input, settings, known blocks or code see none of it.

    Raises `InputError` unless this process and the current client's workers share the folder and
    can write to it.
    """
    fingerprint = events.fingerprint()
    if fingerprint is None:
        raise InputError(
            "A checkpoint needs input whose changes can be told: files with a time or an ETag, not "
            "a frame or a stream. Run without one."
        )
    key = digest(__version__, fingerprint, asdict(settings), digest_of_blocks(blocks))
    checkpoint = Checkpoint(folder, key, storage_options)
    _check_shared(checkpoint.folder, storage_options)
    return checkpoint


def digest(*facts: Any) -> str:
    """A hash of plain values that is the same in every process."""
    return hashlib.sha256(json.dumps(facts, sort_keys=True, default=str).encode()).hexdigest()


def digest_of_blocks(blocks: pd.Series | None) -> str | None:
    if blocks is None:
        return None
    return hashlib.sha256(pd.util.hash_pandas_object(blocks).to_numpy().tobytes()).hexdigest()


def _check_shared(location: str, storage_options: Options) -> None:
    folder, marker = Folder(location, storage_options), partial_name()
    client = Engine.current().client
    try:
        folder.probe()
        if client is None:
            return
        with as_input_error():
            folder.write(marker, b"chipdask")
            try:
                answers = client.run(_sees, location, storage_options, marker, on_error="return")
            finally:
                folder.remove(marker)
    finally:
        folder.undo_create()
    for worker, answer in answers.items():
        if isinstance(answer, InputError):
            raise InputError(f"On worker {worker}: {answer.template}")
        if answer is False:
            raise InputError(
                f"Worker {worker} does not see the checkpoint folder {folder.shown}. Choose one "
                "on a shared file system or an object store."
            )


def _sees(location: str, storage_options: Options, marker: str) -> bool:
    folder = Folder(location, storage_options)
    with as_input_error():
        if folder.read(marker) is None:
            return False
    folder.probe()
    return True
