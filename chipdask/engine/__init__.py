"""Running task graphs, on a `distributed` client or on threads."""

from chipdask.engine.exchange import exchange
from chipdask.engine.graph import Step, call, fold, from_delayed, share, total
from chipdask.engine.parcels import Parcels
from chipdask.engine.progress import stage
from chipdask.engine.running import Engine, InlineEngine

__all__ = [
    "Engine",
    "InlineEngine",
    "Parcels",
    "Step",
    "call",
    "exchange",
    "fold",
    "from_delayed",
    "share",
    "stage",
    "total",
]
