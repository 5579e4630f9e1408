"""Lets a daemon on the same computer go first."""

import os
import sys
from contextlib import suppress

_NICENESS = 10  # a tenth of the share of a process that wants the same core
_BELOW_NORMAL_PRIORITY_CLASS = 0x4000


def give_way() -> None:
    """Lower this process's priority for good. On Linux only the threads that start afterwards follow."""
    if sys.platform == "win32":
        import ctypes

        this_process = ctypes.c_void_p(-1)
        ctypes.windll.kernel32.SetPriorityClass(this_process, _BELOW_NORMAL_PRIORITY_CLASS)
    else:
        with suppress(OSError):  # a sandbox may forbid it
            os.nice(max(0, _NICENESS - os.nice(0)))
