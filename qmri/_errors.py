"""The one error that means "the input is wrong", as opposed to "the program failed"."""


class InputError(ValueError):
    """A scan, file or setting that cannot be used. The message is one line and names the cause."""


class NoSignalError(InputError):
    """Data that are all zero: an error for a scan, but not for one slice of a volume."""
