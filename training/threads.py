"""How many threads a training takes."""

import os
from collections.abc import Iterator
from contextlib import contextmanager

import torch

from ccqnet.training.network.ccqnet import NetworkSpec
from ccqnet.training.network.padded import PaddedSpec


@contextmanager
def threads_for(spec: NetworkSpec) -> Iterator[None]:
    """One for the small networks, whose operations are too brief to share. OMP_NUM_THREADS overrules that."""
    before = torch.get_num_threads()
    if not isinstance(spec, PaddedSpec) and "OMP_NUM_THREADS" not in os.environ:
        torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
