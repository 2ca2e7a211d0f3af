"""A result and its report, into a result folder."""

from concurrent.futures import ThreadPoolExecutor

from chipdask.model.result import Result
from chipdask.model.saving import to_files
from chipdask.report import render
from chipdask.store import Slot
from chipdask.store.manifest import REPORT


def publish(slot: Slot, result: Result, page: str | None = None) -> None:
    """`page` takes the place of the plain report."""
    with ThreadPoolExecutor(1) as beside:  # Arrow encodes the tables while Python draws.
        encoding = beside.submit(to_files, result)
        page = page or render(result)
        manifest, files = encoding.result()
    slot.publish(manifest, {**files, REPORT: page.encode()})
