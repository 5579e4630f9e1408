"""What the plant's system may change, where a config allows it: the same checks for every protocol."""

import logging
import math
import time
from collections.abc import Collection
from typing import Literal

from ccqnet.edge_runtime.common.events import Kind
from ccqnet.edge_runtime.common.status import Controls
from ccqnet.errors import CcqnetError

log = logging.getLogger(__name__)

Write = Literal["acknowledge", "speed", "replace", "learn"]
WRITABLE_TAGS: dict[str, Write] = {
    "acknowledge": "acknowledge",
    "set_rpm": "speed",
    "bearing_replaced": "replace",
    "learn_normal": "learn",
}
# All but the speed are buttons, which spring up again.
AT_REST: dict[str, bool | float] = dict.fromkeys(WRITABLE_TAGS, False) | {"set_rpm": 0.0}
# A PLC writes a button on every scan for as long as it is held. It is let go by a 0, or after this long.
HELD_S = 10.0
QUIET_S = 60.0


class NotAllowed(CcqnetError):
    """The config does not allow this write."""


class QuietWarnings:
    """One warning a minute at most: a PLC repeats a refused request on every scan."""

    def __init__(self) -> None:
        self._next = -math.inf

    def warn(self, message: str, *arguments: object) -> None:
        if time.monotonic() >= self._next:
            self._next = time.monotonic() + QUIET_S
            log.warning(message, *arguments)


class Writer:
    """Writes on behalf of one `user`, the name that the journal records."""

    def __init__(self, controls: Controls, allowed: Collection[Write], user: str) -> None:
        self.allowed = allowed
        self.user = user
        self._controls = controls
        self._warnings = QuietWarnings()
        self._held_until: dict[tuple[str, str], float] = {}

    def write(
        self, channel: str, tag: str, value: object, kind: Kind | None = None, reason: str = ""
    ) -> None:
        """Raises `NotAllowed`, or another `CcqnetError` for a bad value, and logs why."""
        try:
            if WRITABLE_TAGS[tag] not in self.allowed:
                raise NotAllowed(f'add "{WRITABLE_TAGS[tag]}" to allow_write')
            if tag == "set_rpm":
                if isinstance(value, bool) or not isinstance(value, int | float) or not 0 <= value < 1e7:
                    raise CcqnetError("write the speed in rpm, as a number of 0 or more")
                self._controls.set_speed(channel, float(value))
            elif value not in (False, True):
                raise CcqnetError("write 1 or true")
            elif tag != "acknowledge":
                self._press(channel, tag, bool(value))
            elif value:
                self._controls.acknowledge(channel, self.user, kind, reason)
        except CcqnetError as error:
            self._warnings.warn("%s: a write to %s of %r was refused: %s", self.user, tag, channel, error)
            raise

    def _press(self, channel: str, tag: str, down: bool) -> None:
        held = time.monotonic() < self._held_until.pop((channel, tag), -math.inf)
        if down and not held:
            act = self._controls.learn_normal if tag == "learn_normal" else self._controls.replace_bearing
            act(channel, self.user)
        if down:
            self._held_until[channel, tag] = time.monotonic() + HELD_S
