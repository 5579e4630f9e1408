"""Everything that runs beside the rig. Only the names in `__all__` are public."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ccqnet.edge_runtime.offline.classification import Verdict, classify, classify_stream

__all__ = ["Verdict", "classify", "classify_stream"]


def __getattr__(name: str) -> Any:
    # On first use, so that a command's --help loads no onnxruntime.
    if name in __all__:
        from ccqnet.edge_runtime.offline import classification

        return getattr(classification, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
