"""Running task graphs, on a `distributed` client or on threads."""

from chipdask.engine.exchange import Parcels, exchange
from chipdask.engine.graph import Engine, InlineEngine, Step, call, fold, from_delayed, share, total
from chipdask.engine.progress import stage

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
