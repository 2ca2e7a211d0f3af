"""A log that has been found and understood, but not yet read."""

from dataclasses import dataclass, field
from typing import Any

import dask
import numpy as np
import pandas as pd
from dask.delayed import Delayed

from chipdask.read.batch import Batch, as_text, join_batches
from chipdask.read.counting import count_pairs, to_matrix
from chipdask.read.times.clock import Clock


@dataclass(frozen=True, repr=False, eq=False)
class EventLog:
    """A lazy event log, as `read_events` returns it.

    Attributes
    ----------
    parts
        Dask tasks that each give one `Batch`.
    estimated_rows
        Roughly how many rows the parts will read.
    clock
        What the batches' time offsets mean.
    start, end
        The offsets between which events are kept, both included; None for no limit.
    drop_duplicates
        Whether a fit should keep only one of several rows with the same pair, time and count.
    description
        JSON-safe facts with no secrets: `sources`, `n_files`, `format`, the `columns` taken,
        how ids were read (`two_sided`, `literal_ids`, `receiver_separator`), and `notes` on what
        was assumed.
    two_sided
        Whether senders and receivers are different nodes, even where their ids are equal.
    counted
        Whether a column says how many events each row stands for.
    """

    parts: tuple[Delayed, ...]
    estimated_rows: int
    clock: Clock
    start: float | None = None
    end: float | None = None
    drop_duplicates: bool = False
    description: dict[str, Any] = field(default_factory=dict)
    two_sided: bool = False
    counted: bool = False
    _digest: str | None = None
    _ids: str | None = None
    """Either "integers" or "text", if that is certain without reading every row."""

    def __repr__(self) -> str:
        sources = ", ".join(self.description.get("sources", []))
        columns = [f"{role}: {name}" for role, name in self.description.get("columns", {}).items()]
        facts = [sources, f"about {self.estimated_rows:,} rows", *columns]
        return f"<EventLog {'; '.join(filter(None, facts))}>"

    def fingerprint(self) -> str | None:
        """A hash of the files as they were listed and of the options; None for a frame."""
        return self._digest

    def compute(self) -> pd.DataFrame:
        """Read every event into memory, as the columns sender, receiver and time.

        A log with counts has the column count too. `attrs["dropped"]` counts the rows left out,
        by reason.
        """
        batch = join_batches(dask.compute(*self.parts))
        frame = _to_frame(batch, self.clock, _has_text(batch), self.counted)
        dropped = dict(batch.dropped)
        if self.drop_duplicates:
            frame = frame.drop_duplicates(ignore_index=True)
            if len(frame) < len(batch):
                dropped["duplicate"] = len(batch) - len(frame)
        frame.attrs["dropped"] = dropped
        return frame

    def to_dask(self) -> Any:
        """The events as a Dask frame with the columns sender, receiver and time.

        One text id anywhere makes every id text, so this reads the log once if the first ids are
        numbers and the files do not declare their type.
        """
        import dask.dataframe as dd

        text = self._ids == "text"
        if self._ids is None:
            text = any(dask.compute(*map(dask.delayed(_has_text, pure=False), self.parts)))
        convert = dask.delayed(_to_frame, pure=False)
        frame = dd.from_delayed(
            [convert(part, self.clock, text, self.counted) for part in self.parts],
            meta=_to_frame(join_batches([]), self.clock, text, self.counted),
            verify_meta=False,
        )
        return frame.drop_duplicates() if self.drop_duplicates else frame

    def counts(self) -> Any:
        """A lazy Dask frame with a row for each sender and receiver, in no order.

        Its columns are sender, receiver, count (of events), first_time and last_time.

        Examples
        --------
        >>> from chipdask import read_events
        >>> events = read_events({"from": ["a", "a"], "to": ["b", "b"], "time": [1, 5]})
        >>> events.counts().compute()
          sender receiver  count  first_time  last_time
        0      a        b      2         1.0        5.0
        """
        return count_pairs(self.parts, self.clock, self._ids, self.drop_duplicates)

    def count_matrix(self) -> tuple[Any, pd.Index]:
        """The events from each node to each, as a SciPy `csr_array` in memory, and the nodes' ids.

        The ids are sorted. Those of a two-sided log are (side, node), with all senders first.
        """
        return to_matrix(self.counts()[["sender", "receiver", "count"]].compute(), self.two_sided)


def _has_text(batch: Batch) -> bool:
    return not isinstance(batch.sender, np.ndarray)


def _to_frame(batch: Batch, clock: Clock, text: bool, counted: bool) -> pd.DataFrame:
    sender, receiver = (
        as_text(ids).to_pandas() if text else ids for ids in (batch.sender, batch.receiver)
    )
    frame = pd.DataFrame({"sender": sender, "receiver": receiver, "time": clock.values(batch.time)})
    return frame.assign(count=batch.count.astype(np.int64)) if counted else frame
