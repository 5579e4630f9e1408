import os
import subprocess
import sys

import pytest
import torch

from ccqnet.training.network.padded import PaddedSpec
from ccqnet.training.network.streaming import StreamingSpec
from ccqnet.training.threads import threads_for


def test_a_small_network_trains_on_one_thread_and_the_caller_gets_its_own_back(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    before = torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        with threads_for(StreamingSpec()):
            assert torch.get_num_threads() == 1
        with threads_for(PaddedSpec()):
            assert torch.get_num_threads() == 2
    finally:
        torch.set_num_threads(before)


@pytest.mark.skipif(sys.platform == "win32", reason="niceness is POSIX's")
@pytest.mark.parametrize(("command", "least"), [("train", 10), ("run", 0)])
def test_training_gives_way_and_the_daemon_does_not(command, least):
    script = (
        "import atexit, os; from ccqnet.cli.main import main; atexit.register(lambda: print(os.nice(0))); "
    )
    done = subprocess.run([sys.executable, "-c", script + "main()", command, "--help"], capture_output=True)
    assert int(done.stdout.split()[-1]) == max(least, os.nice(0))
