"""Running task graphs, on a `distributed` client or on threads."""

from chipdask.engine.exchange import Parcels, exchange
from chipdask.engine.graph import Engine, Step, call, fold, from_delayed, share, total
from chipdask.engine.progress import stage

__all__ = [
    "Engine",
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
