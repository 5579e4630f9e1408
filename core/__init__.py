"""Bearing-fault monitoring with CCQNet. Only the names in each package's `__all__` are public."""

import importlib
import os
from typing import TYPE_CHECKING, Any

from ccqnet.errors import CcqnetError

if TYPE_CHECKING:
    from ccqnet.readers import read_recording, write_recording
    from ccqnet.recording import Recording

# onnxruntime reads this as it loads, and otherwise keeps a device id and reports its use to its maker.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

__all__ = ["CcqnetError", "Recording", "read_recording", "write_recording"]
_HOMES = {
    "Recording": "ccqnet.recording",
    "read_recording": "ccqnet.readers",
    "write_recording": "ccqnet.readers",
}


def __getattr__(name: str) -> Any:
    # On first use, so that a command's --help loads no numpy.
    if name in _HOMES:
        return getattr(importlib.import_module(_HOMES[name]), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
