"""A result and its report, into a result folder."""

from concurrent.futures import ThreadPoolExecutor

from chipdask.model.result import Result
from chipdask.model.saving import as_parquet, to_arrow
from chipdask.report import render
from chipdask.store import Slot
from chipdask.store.manifest import REPORT


def publish(slot: Slot, result: Result, page: str | None = None) -> None:
    """`page` takes the place of the plain report."""
    manifest, tables = to_arrow(result)
    with ThreadPoolExecutor(1) as beside:  # Arrow encodes the tables while Python draws.
        encoding = beside.submit(as_parquet, tables)
        page = page or render(result)
    slot.publish(manifest, {**encoding.result(), REPORT: page.encode()})
