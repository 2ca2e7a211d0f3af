"""What chipdask raises and warns. Every message is written to be shown to a user as it is."""

import sys
import warnings


class ChipdaskError(Exception):
    """A failure with a known cause, such as a full disk or a cluster with no workers."""


class InputError(ChipdaskError, ValueError):
    """Bad data, settings or usage. The command line exits with status 2."""


class DataWarning(UserWarning):
    """The log was read, but something in it may distort the fit."""


def warn(message: str) -> None:
    """Issue a `DataWarning` that points at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("chipdask."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)
