import numpy as np
import pytest

from benchmarks.baseline import RIGS, in_alarm, runs_to_failure, seeded_faults
from tests.support import shared


@pytest.mark.parametrize("rig", RIGS)
def test_healthy_running_raises_no_alarm_and_each_fault_does_within_two_seconds(rig, tmp_path):
    figures = seeded_faults(shared(rig), tmp_path)
    assert figures["false alarms"] == 0
    assert max(figures["slowest alarm (s)"], figures["the same, scaled (s)"]) < 2


def test_a_run_to_failure_raises_one_lasting_alarm_when_it_turns(tmp_path):
    for _, numbers, verdicts in runs_to_failure(shared("femto/bearing1_4.npz"), tmp_path):
        standing = in_alarm(verdicts)
        assert not np.any(standing[numbers <= 1080])
        assert np.all(standing[numbers >= 1090])
