"""How a command reaches the running daemon on any system: a file in the state folder, and an answer by it.

No port is opened, and the folder's permissions say who may ask.
"""

import secrets
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Literal

import msgspec

from ccqnet.edge_runtime.common.events import Kind
from ccqnet.edge_runtime.common.status import Controls
from ccqnet.edge_runtime.journal.file import is_claimed
from ccqnet.errors import CcqnetError
from ccqnet.files import write_atomically

FOLDER = "requests"
_TIMEOUT_S = 60.0
_MAX_BYTES = 8192

Action = Literal["acknowledge", "shelve", "replace_bearing", "learn_normal", "reload"]


class Request(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    format: Literal[1] = 1
    action: Action
    channel: str = ""
    user: str = ""
    kind: Kind | None = None
    duration_s: float = 0.0
    reason: str = ""

    def apply(self, controls: Controls) -> None:
        if self.action == "acknowledge":
            controls.acknowledge(self.channel, self.user, self.kind, self.reason)
        elif self.action == "shelve":
            controls.shelve(self.channel, self.user, self.duration_s, self.kind, self.reason)
        elif self.action == "replace_bearing":
            controls.replace_bearing(self.channel, self.user, self.reason)
        else:
            controls.learn_normal(self.channel, self.user, self.reason)


class _Answer(msgspec.Struct, frozen=True):
    done: bool
    message: str


def ask(state_dir: Path, request: Request) -> str:
    """The daemon's answer. Its refusal is raised."""
    asked = state_dir / FOLDER / f"{secrets.token_hex(8)}.request"
    answered = asked.with_suffix(".answer")
    write_atomically(asked, msgspec.json.encode(request))
    deadline = time.monotonic() + _TIMEOUT_S
    try:
        while not answered.exists():
            time.sleep(0.05)
            if (time.monotonic() > deadline or not is_claimed(state_dir)) and not answered.exists():
                raise CcqnetError(
                    f"{state_dir}: its daemon has not answered; see that it runs, and try again"
                )
        answer = msgspec.json.decode(answered.read_bytes(), type=_Answer)
    finally:
        for path in (asked, answered):
            with suppress(OSError):
                path.unlink()
    if not answer.done:
        raise CcqnetError(answer.message)
    return answer.message


class Inbox:
    def __init__(self, state_dir: Path) -> None:
        self._folder = state_dir / FOLDER
        with suppress(OSError):  # a full disk must not keep the daemon from starting
            self._folder.mkdir(exist_ok=True)
            # A request that nobody waits for any more must not acknowledge an alarm that came after it.
            for path in self._folder.iterdir():
                if abs(time.time() - path.stat().st_mtime) > _TIMEOUT_S:
                    path.unlink()

    def answer(self, handle: Callable[[Request], str]) -> None:
        with suppress(OSError, CcqnetError):
            for path in self._folder.iterdir():
                if path.suffix == ".request" and not path.name.startswith("."):  # not still being written
                    self._answer(path, handle)

    def _answer(self, path: Path, handle: Callable[[Request], str]) -> None:
        try:
            with path.open("rb") as file:
                text = file.read(_MAX_BYTES)
            path.unlink()
            answer = _Answer(True, handle(msgspec.json.decode(text, type=Request)))
        except CcqnetError as error:
            answer = _Answer(False, str(error))
        except msgspec.DecodeError as error:
            answer = _Answer(
                False, f"the daemon cannot read the request ({error}); use its version of ccqnet"
            )
        except PermissionError:
            answer = _Answer(False, "the daemon may not read the request; run this as the daemon's user")
            path.unlink()
        write_atomically(path.with_suffix(".answer"), msgspec.json.encode(answer))
