"""Carries out "bearing replaced" and "learn this as normal too", with or without a running daemon."""

import threading
import time
from collections import deque
from collections.abc import Callable

from ccqnet.edge_runtime.alarms.bearing import BearingAlarms, Renewal
from ccqnet.edge_runtime.daemon.config import Config
from ccqnet.edge_runtime.health import Tracker
from ccqnet.edge_runtime.judges.baseline import BaselineSettings
from ccqnet.edge_runtime.judges.baseline.files import BaselineFiles
from ccqnet.edge_runtime.judges.contract import pick
from ccqnet.errors import CcqnetError

_TIMEOUT_S = 20.0


def mark_baselines(config: Config, renewal: Renewal) -> None:
    """First of all, and on disk: the machine may not run again before the daemon's next start."""
    for source in config.sources:
        if (settings := pick(source.assessment, BaselineSettings)).enabled:
            for axis in source.bearings.get(renewal.bearing, ()):
                BaselineFiles(settings, axis, config.state_dir).mark_due(keep=renewal.keeps_normal)


def renew(renewal: Renewal, alarms: BearingAlarms, tracker: Tracker) -> None:
    if renewal.keeps_normal:
        tracker.accept(time.time())
    elif tracker.health.running_s or tracker.health.life == 1:  # said twice, it must not push old lives out
        tracker.replace(time.time())
    alarms.renew(renewal)


class Renewals:
    """Hands renewals to the main loop, so that no verdict on the old normal comes after one."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._waiting: deque[tuple[Renewal, threading.Event]] = deque()

    def ask(self, renewal: Renewal) -> None:
        """From any other thread. Returns when it is done."""
        mark_baselines(self._config, renewal)
        self._waiting.append((renewal, done := threading.Event()))
        if not done.wait(_TIMEOUT_S):
            raise CcqnetError(
                f"{renewal.bearing}: the daemon is stuck or stopping; restart it, and ask again"
            )

    def apply(self, carry_out: Callable[[Renewal], None]) -> None:
        """The main loop calls this between two steps."""
        while self._waiting:
            renewal, done = self._waiting.popleft()
            carry_out(renewal)
            done.set()
