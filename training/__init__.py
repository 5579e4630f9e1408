"""Training CCQNet. Only the names in `__all__` are public."""

import os

# Read once, as torch loads. Threads that spin while they wait take the core from the one they wait for, as
# soon as anything else runs.
os.environ.setdefault("OMP_WAIT_POLICY", "PASSIVE")

from ccqnet.training.scripting import train

__all__ = ["train"]
