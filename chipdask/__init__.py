"""Find the groups in an event log, model how they interact, and forecast what comes next."""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

# Resolved on first use, so that `chipdask --help` imports none of Dask, pandas or Numba.
_HOMES = {
    "ChipdaskError": "errors",
    "DataWarning": "errors",
    "InputError": "errors",
    "EventLog": "read",
    "read_events": "read",
    "Adaptive": "estimators",
    "CHIP": "estimators",
    "Reciprocal": "estimators",
    "Poisson": "estimators",
    "BHM": "estimators",
    "load": "estimators",
    "evaluate": "evaluation",
    "simulate": "simulation",
    "Simulation": "simulation",
}
_MODULES = ("plots", "theory")
__all__ = sorted([*_HOMES, *_MODULES])


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"chipdask.{name}")
    if name not in _HOMES:
        raise AttributeError(f"module 'chipdask' has no attribute {name!r}")
    return getattr(import_module(f"chipdask.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
