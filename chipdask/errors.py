"""What chipdask raises and warns. Every message is written to be shown to a user as it is."""


class ChipdaskError(Exception):
    """A failure with a known cause, such as a full disk or a cluster with no workers."""


class InputError(ChipdaskError, ValueError):
    """Bad data, settings or usage. The command line exits with status 2."""


class DataWarning(UserWarning):
    """The log was read, but something in it may distort the fit."""
