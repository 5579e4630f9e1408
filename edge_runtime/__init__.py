"""Everything that runs beside the rig. Only the names in `__all__` are public."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ccqnet.edge_runtime.offline.classification import Verdict, classify, classify_stream
    from ccqnet.edge_runtime.offline.diagnosis import Finding, diagnose
    from ccqnet.edge_runtime.offline.evaluation import evaluate
    from ccqnet.edge_runtime.offline.learning import learn_baseline
    from ccqnet.edge_runtime.offline.trending import TrendRow, trend

__all__ = [
    "Finding",
    "TrendRow",
    "Verdict",
    "classify",
    "classify_stream",
    "diagnose",
    "evaluate",
    "learn_baseline",
    "trend",
]

# The module of `offline` that has each name.
_HOMES = {
    "Finding": "diagnosis",
    "TrendRow": "trending",
    "Verdict": "classification",
    "classify": "classification",
    "classify_stream": "classification",
    "diagnose": "diagnosis",
    "trend": "trending",
    "evaluate": "evaluation",
    "learn_baseline": "learning",
}


def __getattr__(name: str) -> Any:
    # On first use, so that a command's --help loads no onnxruntime.
    if name in _HOMES:
        return getattr(importlib.import_module(f"{__name__}.offline.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
