import numpy as np
import pytest

from ccqnet.cli.demo import course
from ccqnet.simulation import SimulatedBearing
from tests.edge_runtime.monitoring import RATE_HZ, logged, replay, write_config


@pytest.mark.parametrize(("seconds", "defect"), [(60, "inner"), (40, "outer")])
def test_the_demos_bearing_passes_every_stage_for_long_enough_to_see(tmp_path, seconds, defect):
    bearing, parts = SimulatedBearing(seed=1), []
    for tenth in range(10 * seconds):
        gain, severity = course(tenth / 10, seconds, defect)
        parts.append(gain * bearing.read(RATE_HZ // 10, defect if severity else None, severity))
    daemon = replay(write_config(tmp_path, np.concatenate(parts), source='bearing = "6205"\nrpm = 1797'))
    began_s = {change.stage: change.running_s for change in reversed(daemon.changes("rig1"))}
    times_s = [began_s[stage] for stage in ("learning", "normal", "watch", "damaged", "failing")]
    assert min(np.diff([*times_s, seconds])) > 3
    last = [event for event in logged(tmp_path) if event["kind"] == "bearing_fault"][-1]
    assert (last["label"], last["severity"]) == (defect, "critical")
