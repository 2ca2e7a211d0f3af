"""Read a log of (sender, receiver, time) events as lazy, cleaned batches."""

from chipdask.read.batch import Batch
from chipdask.read.clock import Clock
from chipdask.read.events import read_events
from chipdask.read.log import EventLog

__all__ = ["Batch", "Clock", "EventLog", "read_events"]
