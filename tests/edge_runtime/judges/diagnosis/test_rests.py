import numpy as np

from ccqnet.edge_runtime.judges.diagnosis import Diagnoser, DiagnosisSettings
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
