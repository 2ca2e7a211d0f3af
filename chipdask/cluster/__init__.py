"""Where the work runs: on threads, on a local cluster, or on someone's scheduler."""

from chipdask.cluster.connection import connect
from chipdask.cluster.remote import check_workers

__all__ = ["check_workers", "connect"]
