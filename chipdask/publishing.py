"""A result and its report, into a result folder."""

from chipdask.model.result import Result
from chipdask.model.saving import to_files
from chipdask.report import render
from chipdask.store import Slot
from chipdask.store.manifest import REPORT


def publish(slot: Slot, result: Result, page: str | None = None) -> None:
    """`page` takes the place of the plain report."""
    manifest, files = to_files(result)
    slot.publish(manifest, {**files, REPORT: (page or render(result)).encode()})
