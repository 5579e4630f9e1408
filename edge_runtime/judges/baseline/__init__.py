"""A rig's normal: learning it, storing it, and measuring a departure from it."""

from ccqnet.edge_runtime.judges.baseline.settings import BaselineSettings

__all__ = ["BaselineSettings"]
