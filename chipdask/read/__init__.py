"""Read a log of (sender, receiver, time) events as lazy, cleaned batches."""

from chipdask.read.batch import Batch
from chipdask.read.events import read_events
from chipdask.read.ids.doubts import doubts_about
from chipdask.read.ids.sides import sided_ids
from chipdask.read.log import EventLog
from chipdask.read.options import Options
from chipdask.read.previewing import preview
from chipdask.read.times.clock import Clock
from chipdask.read.times.epochs import mixed_units
from chipdask.read.times.units import counted, parse_length, unit_seconds

__all__ = [
    "Batch",
    "Clock",
    "EventLog",
    "Options",
    "counted",
    "doubts_about",
    "mixed_units",
    "parse_length",
    "preview",
    "read_events",
    "sided_ids",
    "unit_seconds",
]
