"""Which file holds a channel's baseline. One that is learnt again never overwrites the one before it."""

import hashlib
import re
import time
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Literal

import msgspec

from ccqnet.edge_runtime.judges.baseline.axes import Axis
from ccqnet.edge_runtime.judges.baseline.settings import BaselineSettings
from ccqnet.edge_runtime.judges.baseline.stored import Baseline, load_baseline, save_baseline
from ccqnet.errors import ModelError
from ccqnet.files import write_atomically


class Due(msgspec.Struct, frozen=True, kw_only=True):
    """An operator has asked for the baseline to be learnt again."""

    format: Literal[1] = 1
    keep: bool  # what was normal before stays so


def learnt_path(state_dir: Path, channel: str) -> Path:
    """A file name for any channel, and a different one for each even where letter case is ignored."""
    name = re.sub(r"[^a-z0-9_-]", "_", channel.lower())[:64]
    if name != channel:
        name += "-" + hashlib.sha256(channel.encode(errors="replace")).hexdigest()[:8]
    return state_dir / f"baseline-{name}.json"


class BaselineFiles:
    def __init__(self, settings: BaselineSettings, channel: str, state_dir: Path | None) -> None:
        self.given = settings.baseline and Path(str(settings.baseline).replace("{channel}", channel))
        self.learnt = state_dir and learnt_path(state_dir, channel)
        if self.given and self.learnt:
            # What was learnt in place of the user's file stands for as long as that file is the same.
            with suppress(OSError), self.given.open("rb") as file:
                digest = hashlib.sha256(b"".join(file.read(1 << 22).split())).hexdigest()[:8]
                self.learnt = self.learnt.with_suffix(f".after-{digest}.json")

    @property
    def present(self) -> Path | None:
        replaced = self.learnt and self.learnt.exists() and (self.given is None or self.given.is_file())
        return self.learnt if replaced else self.given

    def load(self, axis: Axis) -> Baseline | None:
        return load_baseline(path, axis) if (path := self.present) else None

    def due(self) -> Due | None:
        if self.learnt is None or not (path := self.learnt.with_suffix(".due")).exists():
            return None
        try:
            return msgspec.json.decode(path.read_bytes(), type=Due)
        except (OSError, msgspec.DecodeError) as error:
            raise ModelError(
                f"{path}: cannot be read ({error}); delete it to keep the old baseline"
            ) from error

    def mark_due(self, *, keep: bool) -> None:
        assert self.learnt
        # A bearing that was replaced has no normal to keep until a new one is learnt.
        keep = keep and ((before := self.due()) is None or before.keep)
        write_atomically(self.learnt.with_suffix(".due"), msgspec.json.encode(Due(keep=keep)))

    def save(self, baseline: Baseline) -> None:
        assert self.learnt
        try:
            if self.learnt.exists():
                stamp = time.strftime("%Y%m%dT%H%M%SZ", time.gmtime())
                names = (self.learnt.with_suffix(f".until-{stamp}{'+' * n}.json") for n in count())
                write_atomically(next(name for name in names if not name.exists()), self.learnt.read_bytes())
            save_baseline(baseline, self.learnt)
            self.learnt.with_suffix(".due").unlink(missing_ok=True)
        except OSError as error:
            raise ModelError(f"{self.learnt}: {error.strerror}; check the folder's permissions") from error
