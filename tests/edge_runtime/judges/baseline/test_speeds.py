import json

import numpy as np
import pytest

from ccqnet.edge_runtime import classify, learn_baseline
from ccqnet.edge_runtime.common.tags import tag_values
from ccqnet.errors import CcqnetError
from ccqnet.readers import write_recording
from ccqnet.simulation import Rig, SimulatedBearing
from tests.edge_runtime.assessing import RATE, rig, shares
from tests.edge_runtime.monitoring import bearing_signal, logged, monitoring, replay, write_config
from tests.support import wait_for


def at(rpm, seconds=2, defect=None, seed=0, severity=1):
    """A rig that is 12 dB louder at twice the speed."""
    return (rpm / 1200) ** 2 * SimulatedBearing(RATE, rpm, seed).read(seconds * RATE, defect, severity)


@pytest.fixture(scope="module")
def baseline(tmp_path_factory):
    folder = tmp_path_factory.mktemp("speeds")
    rows = ["file,label,rpm"]
    for rpm, label in ((600, "healthy"), (1700, "Normal"), (1100, "outer")):
        write_recording(
            folder / f"{rpm}.wav", at(rpm, 3, "outer" if label == "outer" else None, 1), RATE, "g"
        )
        rows.append(f"{rpm}.wav,{label},{rpm}")
    (folder / "speeds.csv").write_text("\n".join(rows))
    assert "in 2 states" in learn_baseline(folder / "speeds.csv", folder / "baseline.json")
    return folder / "baseline.json"


def test_between_the_speeds_learnt_only_a_fault_departs(baseline):
    assert shares(classify(at(1100), RATE, baseline=baseline, rpm=1100), "label") == {"healthy": 1}
    assert shares(classify(at(1100, defect="outer"), RATE, baseline=baseline, rpm=1100), "novel")[True] > 0.9
    assert shares(classify(at(1100), RATE, baseline=baseline), "novel")[True] > 0.9


def test_the_tracked_speed_comes_before_the_stated_one(baseline):
    last = classify(at(1100), RATE, baseline=baseline, rpm_range=(500, 2000))[-1]
    assert (last.label, last.rpm) == ("healthy", pytest.approx(1100, rel=0.005))


def test_outside_the_speeds_learnt_it_says_so_unless_the_change_is_gross(baseline):
    found = classify(at(2600), RATE, baseline=baseline, rpm=2600)
    assert {(v.quality, v.novel, v.unknown_evidence) for v in found} == {("unlearnt_speed", False, 0)}
    assert "rpm, is outside the range that the baseline has learnt" in found[-1].evidence
    assert classify(30 * at(2600), RATE, baseline=baseline, rpm=2600)[-1].novel
    assert (
        classify(at(2600, 3, "inner"), RATE, baseline=baseline, rpm=2600, bearing=6205)[-1].label == "inner"
    )


def test_a_sweep_is_learnt_with_its_tracked_speed(tmp_path):
    bearing, parts = SimulatedBearing(seed=2), []
    for bearing.rpm in np.geomspace(900, 1400, 300):
        parts.append((bearing.rpm / 1200) ** 2 * bearing.read(RATE // 20))
    learn_baseline(np.concatenate(parts), tmp_path / "b.json", rate_hz=RATE, rpm_range=(800, 1500))
    assert shares(classify(at(1100), RATE, baseline=tmp_path / "b.json", rpm=1100), "label") == {"healthy": 1}
    assert classify(at(1100) * 2.5, RATE, baseline=tmp_path / "b.json", rpm=1100)[-1].novel


def test_a_baseline_without_speeds_is_of_format_1_and_holds_at_any_speed(tmp_path):
    learn_baseline(rig(3), tmp_path / "b.json", rate_hz=RATE)
    stored = json.loads((tmp_path / "b.json").read_text())
    assert stored["baseline_format"] == 1
    for state in stored["states"]:
        del state["spectrum_db"]
    (tmp_path / "b.json").write_text(json.dumps(stored))
    plain, told = (
        classify(rig(2, "unbalance"), RATE, baseline=tmp_path / "b.json", rpm=rpm) for rpm in (None, 900)
    )
    assert [v.departure for v in plain] == [v.departure for v in told]
    assert told[-1].novel


@pytest.mark.parametrize("stated_when_learnt", [True, False])
def test_unbalance_is_named_from_two_seconds_at_600_rpm(stated_when_learnt, tmp_path):
    rpm = 600 if stated_when_learnt else None
    learn_baseline(rig(2, rpm=600, seed=1), tmp_path / "b.json", rate_hz=RATE, unit="g", rpm=rpm)
    # With the rig's own 0.04 g in phase, it makes 0.12 g, which is 13.2 mm/s RMS at 10 Hz.
    quiet = SimulatedBearing(RATE, 600)
    quiet._phases[0] = 0.17
    found = classify(
        quiet.read(2 * RATE, "unbalance", 2.4), RATE, unit="g", baseline=tmp_path / "b.json", rpm=600
    )
    assert found[-1].evidence == "consistent with unbalance: 1× rose by 10 dB, to 13 mm/s"
    assert shares(found, "cause")["unbalance"] > 0.5


def test_a_machine_at_another_speed_is_not_called_unbalanced(tmp_path):
    learn_baseline(rig(2, rpm=1200), tmp_path / "b.json", rate_hz=RATE)
    assert shares(classify(rig(2, rpm=900), RATE, baseline=tmp_path / "b.json", rpm=900), "cause") == {
        None: 1
    }


@pytest.mark.parametrize("fault", ["unbalance", "misalignment", "looseness", "lubrication"])
def test_the_daemon_names_the_fault_and_raises_no_bearing_fault(fault, tmp_path):
    source = 'baseline_learn_s = 5\nrpm = 1797\nbearing = "6205"'
    replay(write_config(tmp_path, bearing_signal((None, 7), (fault, 6)), source=source))
    alarms = [event for event in logged(tmp_path) if event["event"] in ("raised", "changed")]
    assert {event["kind"] for event in alarms} == {"unknown_condition"}
    assert f"consistent with {fault.replace('lub', 'poor lub')}: " in alarms[-1]["message"]


def test_the_speed_and_the_cause_are_published(baseline, tmp_path):
    source = f"baseline = {json.dumps(str(baseline))}\nrpm = 1600\nrepeat = true"
    config = write_config(tmp_path, at(1680, 5, "unbalance"), top='model = "none"', source=source)
    with monitoring(config) as daemon:
        tags = wait_for(
            lambda: (
                (tags := tag_values(daemon.statuses()[0], False))["cause"]
                and tags["speed_source"] == "tracked"
                and tags
            )
        )
    assert (tags["cause"], tags["rpm"]) == ("unbalance", pytest.approx(1680, rel=0.005))


@pytest.mark.parametrize("rows", ["a.wav,outer,900,", "a.wav,healthy,900,test"])
def test_a_data_set_with_nothing_to_learn_from_is_refused(rows, tmp_path):
    write_recording(tmp_path / "a.wav", rig(0.1), RATE)
    (tmp_path / "dataset.csv").write_text(f"file,label,rpm,split\n{rows}")
    with pytest.raises(CcqnetError, match="no recording that is labelled healthy"):
        learn_baseline(tmp_path, tmp_path / "b.json")


def test_noise_where_the_shaft_has_no_line_is_never_taken_for_one(tmp_path):
    def rumble(seconds, seed):
        return SimulatedBearing(4000, 1797, seed, rig=Rig(shaft_harmonics_g=())).read(seconds * 4000)

    learn_baseline(rumble(10, 0), tmp_path / "b.json", rate_hz=4000, rpm=1797, stopped_below=1e-6)
    assert shares(classify(rumble(200, 1), 4000, baseline=tmp_path / "b.json", rpm=1797), "cause") == {
        None: 1
    }
