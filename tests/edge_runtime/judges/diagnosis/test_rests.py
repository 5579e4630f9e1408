import numpy as np
import pytest

from ccqnet import Recording
from ccqnet.edge_runtime.judges.diagnosis import Diagnoser, DiagnosisSettings
from ccqnet.edge_runtime.pipeline.assessment import Assessor
from ccqnet.edge_runtime.pipeline.pipeline import judge_blocks
from ccqnet.simulation import SimulatedBearing
from tests.edge_runtime.assessing import RATE, verdicts


def test_a_steady_bearing_is_analysed_rarely_and_a_fault_at_once(monkeypatch):
    times_s, analyse = [], Diagnoser._analyse

    def noted(self, *arguments):
        times_s.append(self._signal.end_s)
        return analyse(self, *arguments)

    monkeypatch.setattr(Diagnoser, "_analyse", noted)
    bearing = SimulatedBearing()
    samples = np.concatenate([bearing.read(45 * RATE), bearing.read(8 * RATE, "outer", 0.3)])
    found = verdicts(samples, DiagnosisSettings(bearing="6205", rpm=1797))
    assert sum(time_s < 45 for time_s in times_s) <= 7  # of 22 turns
    assert {verdict.label for verdict in found if 2 < verdict.end_s < 45} == {"healthy"}
    assert {verdict.label for verdict in found if verdict.end_s > 45 + 4} == {"outer"}


@pytest.mark.parametrize("is_idle", [True, False])
def test_only_the_analysis_that_ends_a_rest_is_put_off_and_none_for_ever(monkeypatch, is_idle):
    chores, put_off, analysed_s, analyse = [], [], [], Diagnoser._analyse
    monkeypatch.setattr(
        Diagnoser,
        "_analyse",
        lambda self, *rest: analysed_s.append(self._signal.end_s) or analyse(self, *rest),
    )
    bearing, settings = SimulatedBearing(), DiagnosisSettings(bearing="6205", rpm=1797)
    samples = np.concatenate([bearing.read(20 * RATE), bearing.read(6 * RATE, "outer", 0.3)])
    at_once, found = verdicts(samples, settings, block=1200), []
    analysed_s.clear()
    assessor = Assessor("rig", None, [settings], later=chores.append)
    for run in judge_blocks(Recording(samples, RATE).blocks(1200), assessor):
        found += run
        put_off += [found[-1].end_s] * len(chores)
        while chores and is_idle:
            chores.pop()()
        chores.clear()
    assert [verdict.label for verdict in found] == [verdict.label for verdict in at_once]
    assert len(put_off) == 1 and put_off[0] < 20
    delay_s = min(time_s - put_off[0] for time_s in analysed_s if time_s > put_off[0] - 0.2)
    assert delay_s == pytest.approx(0 if is_idle else 2, abs=0.2)
