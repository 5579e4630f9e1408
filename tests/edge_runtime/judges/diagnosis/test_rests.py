import numpy as np
import pytest

from ccqnet import Recording
from ccqnet.edge_runtime.common.chores import Chores
from ccqnet.edge_runtime.judges.diagnosis import Diagnoser, DiagnosisSettings
from ccqnet.edge_runtime.pipeline.assessment import Assessor
from ccqnet.edge_runtime.pipeline.pipeline import judge_blocks
from ccqnet.simulation import SimulatedBearing
from tests.edge_runtime.assessing import RATE, verdicts

SETTINGS = DiagnosisSettings(bearing="6205", rpm=1797)


def test_a_steady_bearing_is_analysed_rarely_and_a_fault_at_once(monkeypatch):
    times_s, analyse = [], Diagnoser._analyse

    def noted(self, *arguments):
        times_s.append(self._signal.end_s)
        return analyse(self, *arguments)

    monkeypatch.setattr(Diagnoser, "_analyse", noted)
    found = verdicts(healthy_then_outer(45, 8), SETTINGS)
    assert sum(time_s < 45 for time_s in times_s) <= 7  # of 22 turns
    assert {verdict.label for verdict in found if 2 < verdict.end_s < 45} == {"healthy"}
    assert {verdict.label for verdict in found if verdict.end_s > 45 + 4} == {"outer"}


class Loop:
    """Plays a daemon's loop on signal time. `turn_s` is how long each turn has lasted when a judge asks."""

    def __init__(self, monkeypatch):
        self.now, self.analysed_s, self.found, analyse = 0.0, [], [], Diagnoser._analyse
        self.chores = Chores(lambda: self.now)
        monkeypatch.setattr(
            Diagnoser, "_analyse", lambda *given: self.analysed_s.append(self.end_s) or analyse(*given)
        )

    @property
    def end_s(self):
        return self.found[-1].end_s if self.found else 0.0

    def play(self, samples, *, turn_s=lambda _: 0.0, is_idle=lambda _: True):
        assessor = Assessor("rig", None, [SETTINGS], chores=self.chores)
        for run in judge_blocks(Recording(samples, RATE).blocks(1200), assessor):
            self.found += run
            if is_idle(self.end_s):
                self.chores.work(lambda: False)
            self.chores.begin_turn()
            self.now += turn_s(self.end_s)

    def labels(self, from_s, to_s):
        return {verdict.label for verdict in self.found if from_s < verdict.end_s < to_s}


def healthy_then_outer(healthy_s, faulty_s):
    bearing = SimulatedBearing()
    return np.concatenate([bearing.read(healthy_s * RATE), bearing.read(faulty_s * RATE, "outer", 0.3)])


def test_only_the_analysis_that_ends_a_rest_is_put_off_and_none_for_ever(monkeypatch):
    samples = healthy_then_outer(20, 6)
    at_once, times_s = verdicts(samples, SETTINGS, block=1200), []
    for is_idle in (lambda _: True, lambda _: False):
        with monkeypatch.context() as patch:
            (loop := Loop(patch)).play(samples, is_idle=is_idle)
        assert [verdict.label for verdict in loop.found] == [verdict.label for verdict in at_once]
        times_s.append(loop.analysed_s)
    assert np.subtract(times_s[1][:3], times_s[0][:3]) == pytest.approx([0, 0, 2], abs=0.2)


def test_on_a_busy_core_every_analysis_queues_and_an_old_all_clear_is_withdrawn(monkeypatch):
    loop = Loop(monkeypatch)
    loop.play(
        healthy_then_outer(20, 24),
        turn_s=lambda at_s: 0.3 * (at_s > 8),
        is_idle=lambda at_s: at_s < 8 or 32 < at_s < 32.2,
    )
    assert [round(at_s) for at_s in loop.analysed_s if at_s > 8] == [32]
    assert loop.labels(2, 20) == {"healthy"}
    waiting = {verdict.evidence for verdict in loop.found if 25 < verdict.end_s < 32}
    assert waiting == {"the diagnosis waits for its turn, since the daemon's core is busy"}
    assert loop.labels(32.5, 44) == {"outer"}


def test_chores_are_pressed_until_their_queue_is_young_and_one_is_always_done():
    now, done = [0.0], []
    chores = Chores(lambda: now[0])
    for name in "abc":
        chores.add(lambda name=name: done.append(name))
    now[0] = 1.0
    chores.begin_turn()
    chores.work(lambda: True)
    assert done == ["a"] and chores.is_pressed
    chores.work(lambda: False)
    assert done == ["a", "b", "c"] and not chores.is_pressed
