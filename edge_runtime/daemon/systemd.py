"""Tells systemd that the daemon is ready, alive or stopping. Does nothing anywhere else."""

import os
import socket
import sys
from contextlib import suppress


class Systemd:
    def __init__(self) -> None:
        address = os.environ.get("NOTIFY_SOCKET", "")
        # A leading @ stands for a name in the abstract namespace.
        self._address = "\0" + address[1:] if address.startswith("@") else address
        watchdog_us = os.environ.get("WATCHDOG_USEC", "")
        self._feed_every_s = int(watchdog_us) / 4e6 if watchdog_us.isdecimal() else 1.0
        self._feed_at = 0.0

    def notify(self, state: str) -> None:
        if sys.platform != "win32" and self._address:
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
                channel.setblocking(False)
                channel.sendto(state.encode(), self._address)

    def feed_watchdog(self, now: float) -> None:
        if now >= self._feed_at:
            self._feed_at = now + min(self._feed_every_s, 1.0)
            self.notify("WATCHDOG=1")
