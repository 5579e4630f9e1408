"""Keeps many ports within the process's limit of open files."""

import os
import sys
from contextlib import suppress

from ccqnet.errors import SourceError

# For the journal, logs, saved signals and clients. To run out there would cost alarms, and not one port.
_SPARE = 32
_SELECT_LIMIT = 1024


def too_many_files(port: str) -> SourceError:
    limit = ""
    if sys.platform != "win32":
        import resource

        limit = f" ({resource.getrlimit(resource.RLIMIT_NOFILE)[0]})"
    return SourceError(
        f"the limit of open files{limit} is too low to open {port}: each port needs one. Raise it with "
        "'ulimit -n 4096', with LimitNOFILE=4096 in the service, or in /etc/security/limits.conf"
    )


def copy_descriptor(descriptor: int, port: str) -> int:
    """A second descriptor of the same file, which leaves room for the rest of the daemon."""
    if sys.platform == "win32":
        raise NotImplementedError
    import fcntl
    import resource

    # The lowest free number is given out, so it tells how many files are open.
    copy = os.dup(descriptor)
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    crowded = copy + 4 * _SPARE >= _SELECT_LIMIT
    if 0 <= soft < hard and (crowded or copy + _SPARE >= soft):
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, max(soft, 4 * _SELECT_LIMIT)), hard))
            soft = resource.getrlimit(resource.RLIMIT_NOFILE)[0]
    if 0 <= soft <= copy + _SPARE:
        os.close(copy)
        raise too_many_files(port)
    if crowded:  # paho-mqtt uses select(), so the numbers that it can wait on are left to it
        with suppress(OSError):
            low, copy = copy, fcntl.fcntl(copy, fcntl.F_DUPFD_CLOEXEC, _SELECT_LIMIT)
            os.close(low)
    return copy
