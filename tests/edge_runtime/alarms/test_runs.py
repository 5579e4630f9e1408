import numpy as np
import pytest

from ccqnet import Recording
from ccqnet.edge_runtime.alarms.channel import ChannelAlarms
from ccqnet.edge_runtime.alarms.settings import AlarmSettings
from ccqnet.edge_runtime.judges.classifier import Classifier
from ccqnet.edge_runtime.pipeline.assessment import Assessor
from ccqnet.edge_runtime.pipeline.pipeline import judge_blocks
from tests.edge_runtime.assessing import RATE, rig


@pytest.mark.parametrize("hop", [512, 3000])
def test_runs_raise_what_their_verdicts_would_one_by_one(hop):
    parts = [rig(3), rig(0.4, "inner"), rig(2), rig(4, "outer"), rig(9), np.zeros(4 * RATE), rig(9)]
    blocks = Recording(np.concatenate(parts, dtype=np.float32), RATE).blocks(7000)
    events, settings = ([], []), AlarmSettings(off_delay_s=1)
    by_run, by_one = (
        ChannelAlarms("rig", settings, {}, lambda new, *_, own=own: own.extend(new)) for own in events
    )
    skipped = 0
    for verdicts in judge_blocks(blocks, Assessor("rig", Classifier("demo")), hop):
        by_run.weigh_run(verdicts)
        for verdict in verdicts:
            by_one.weigh(verdict)
        skipped += verdicts.are_healthy(settings.clear_below)
        states = [[(e.kind, e.event, e.message) for e in own] for own in events]
        assert states[0] == states[1]
        assert (by_run.latest, by_run.condition(True)) == (by_one.latest, by_one.condition(True))
    assert skipped > 20 and {"bearing_fault", "sensor_fault"} <= {event.kind for event in events[0]}
