"""Where the work runs: on threads, on a local cluster, or on someone's scheduler."""

from chipdask.cluster.connection import connect

__all__ = ["connect"]
