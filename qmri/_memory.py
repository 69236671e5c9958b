"""Keeping freed memory for the next array, in a process that is there to reconstruct."""

import ctypes
import os
from contextlib import suppress

_M_TRIM_THRESHOLD, _M_MMAP_MAX = -1, -4
_KEPT_BYTES = 2**28


def keep_freed_memory() -> None:
    """Stop glibc from handing large arrays back to the system, as new ones cost page faults."""
    with suppress(AttributeError, ValueError, OSError):  # another C library
        if os.confstr("CS_GNU_LIBC_VERSION"):
            mallopt = ctypes.CDLL(None).mallopt
            mallopt(_M_TRIM_THRESHOLD, _KEPT_BYTES)
            mallopt(_M_MMAP_MAX, 0)
