"""Results, single files and checkpoints, written so that no crash leaves half of one.

Every path is local or an fsspec URL. Nothing here knows what a model is.
"""

from chipdask.store.checkpoint import Checkpoint
from chipdask.store.manifest import FORMAT_VERSION
from chipdask.store.reading import open_result, read_manifest
from chipdask.store.redaction import redact
from chipdask.store.single_file import check_writable, write_file
from chipdask.store.tables import to_bytes
from chipdask.store.writing import Slot, replace_report, reserve

__all__ = [
    "FORMAT_VERSION",
    "Checkpoint",
    "Slot",
    "check_writable",
    "open_result",
    "read_manifest",
    "redact",
    "replace_report",
    "reserve",
    "to_bytes",
    "write_file",
]
