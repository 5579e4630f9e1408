import math

import pytest

from ccqnet.edge_runtime.common import tags


@pytest.fixture(scope="module")
def never_stale():
    """A stall of this machine is not taken for one of the pipeline. A test of that sets its own limit."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tags, "STALE_AFTER_S", math.inf)
        yield
