import itertools
import logging
import os
import signal

import pytest
from hypothesis import HealthCheck, settings
from hypothesis.internal.conjecture import providers

from tests.patience import PATIENCE_S, stretch_limits

# Tests share the cores, and torch's threads crawl when they wait for one that is not running.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Some tests import onnxruntime before ccqnet, which would have set this.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
# A shell starts a background job with SIGINT ignored, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded", derandomize=True, max_examples=40, deadline=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")
# Hypothesis also draws on the literals of whichever modules are loaded, which differ from worker to worker.
providers._get_local_constants = lambda: providers._local_constants


def pytest_runtest_setup():
    """When a diagnosis comes depends on how many the process has begun. Each test starts that count anew."""
    from ccqnet.edge_runtime.windows import shaft

    shaft._STAGGER = (n * 0.618 % 1 for n in itertools.count())


@pytest.fixture(scope="session", autouse=True)
def patient_limits():
    stretch_limits()


@pytest.fixture
def no_reopening(monkeypatch):
    """For a reader whose sensor goes away: the name of its pty, or its port, soon is another test's."""
    monkeypatch.setattr("ccqnet.edge_runtime.sources.acquisition._FIRST_RETRY_S", PATIENCE_S)


@pytest.fixture(autouse=True)
def plain_logging():
    """Undo what a command that ran in this process did to the logger."""
    yield
    log = logging.getLogger("ccqnet")
    log.handlers, log.propagate = [], True
    log.setLevel(logging.NOTSET)
