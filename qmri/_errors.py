"""The errors for bad input, and for a run that failed."""


class InputError(ValueError):
    """A scan, file or setting that cannot be used. The message is one line and names the cause."""


class RunError(RuntimeError):
    """A failure that is not the input's fault, with a message that needs no traceback."""


class NoSignalError(InputError):
    """Data that are all zero: an error for a scan, but not for one slice of a volume."""
