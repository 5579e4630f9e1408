import re

import numpy as np
import pytest

from ccqnet.bearing import CATALOGUE, DEFECTS, Geometry
from ccqnet.datasets.labelled import read_dataset
from ccqnet.dsp.resample import resample
from ccqnet.edge_runtime.judges.diagnosis import DiagnosisSettings
from ccqnet.edge_runtime.judges.diagnosis.stretches import diagnose_axes
from ccqnet.readers import read_recording
from ccqnet.recording import Recording
from ccqnet.simulation import SimulatedBearing
from tests.edge_runtime.judges.diagnosis.signals import train
from tests.support import shared

COUNT = 60000
SECONDS = np.arange(COUNT) / 12000


def diagnose(samples, rate_hz=12000, rpm=1797, orders=CATALOGUE["6205"].orders):
    blocks = Recording(samples.astype(np.float32), rate_hz).blocks()
    return diagnose_axes([blocks], DiagnosisSettings(orders=orders, rpm=rpm))


def rig(defect=None, severity=1.0):
    return SimulatedBearing().read(COUNT, defect, severity)


@pytest.mark.parametrize("defect", [None, *DEFECTS])
@pytest.mark.parametrize(
    ("geometry", "rate_hz", "rpm"),
    [
        (CATALOGUE["6205"], 12000, 1797),
        (Geometry(13, 3.5, 25.6), 25600, 1650),
        (Geometry(7, 9, 33), 51200, 700),
    ],
)
def test_each_defect_is_found_on_any_bearing_at_a_speed_stated_wrongly(geometry, rate_hz, rpm, defect):
    samples = SimulatedBearing(rate_hz, rpm, orders=geometry.orders).read(5 * rate_hz, defect)
    assert diagnose(samples, rate_hz, 1.03 * rpm, geometry.orders).finding == (defect or "healthy")


@pytest.mark.parametrize("defect", ["inner", "outer"])
def test_orders_within_two_per_cent_of_shaft_harmonics_are_told_from_them(defect):
    orders = CATALOGUE["6203"].orders
    assert diagnose(SimulatedBearing(orders=orders).read(24000, defect), orders=orders).finding == defect


def test_the_sentence_gives_the_place_the_line_and_its_height():
    sentence = diagnose(rig("outer")).sentence
    assert re.fullmatch(r"outer race: 107\.\d Hz and 4 harmonics, \d\d dB above the floor", sentence)


@pytest.mark.parametrize("gain", [1e-20, 1e30])
def test_the_unit_and_the_bias_do_not_matter(gain):
    assert diagnose((rig("inner") + 10) * gain).finding == "inner"


@pytest.mark.parametrize("order", [1, 2, 3, 4, 5, 7, 1.79, 2.71, 3.72, 4.3, 4.415, 5.2, 6.415, 7.17, 10.83])
def test_strikes_at_another_rate_are_no_defect(order):
    finding = diagnose(rig() + train(order, COUNT, slip=0.005 if order % 1 else 0))
    assert finding.finding in (("undecided",) if order % 1 else ("undecided", "healthy"))


def test_gear_mesh_hum_and_a_knock_neither_make_nor_hide_a_defect():
    mesh = np.sin(2 * np.pi * 97 * 29.95 * SECONDS) * (1 + 0.5 * np.sin(2 * np.pi * 29.95 * SECONDS))
    hum = np.sin(2 * np.pi * 50 * SECONDS) + 0.2 * np.sin(2 * np.pi * 2000 * SECONDS) * np.abs(
        np.sin(2 * np.pi * 50 * SECONDS)
    )
    knock = np.where(np.arange(COUNT) == 31000, 30, 0)
    assert diagnose(rig() + mesh + hum + knock).finding == "healthy"
    assert diagnose(rig("outer") + mesh + hum + knock).finding == "outer"


@pytest.mark.parametrize("rpm", [900, 1450, 2400, 3600])
def test_a_defect_at_a_very_wrong_speed_is_neither_healthy_nor_another(rpm):
    assert diagnose(rig("inner"), rpm=rpm).finding == "undecided"


def test_two_equal_defects_are_undecided_and_both_are_named():
    finding = diagnose(rig("inner", 2) + train(3.585, COUNT, severity=0.5))
    assert (finding.finding, finding.strikes) == ("undecided", True)
    assert "inner race" in finding.sentence and "outer race" in finding.sentence


def test_a_defect_on_a_shaft_harmonic_is_undecided():
    finding = diagnose(rig() + train(3, COUNT, slip=0), orders={"inner": 5.002, "outer": 2.998})
    assert (finding.finding, finding.strikes) == ("undecided", True)
    assert "3 times the shaft's speed" in finding.sentence


@pytest.mark.parametrize(
    ("samples", "reason"),
    [
        (np.ones(COUNT), "flat"),
        (np.random.default_rng(0).standard_normal(COUNT), "turning shaft"),
        *(
            (
                np.random.default_rng(0).standard_normal(COUNT) + level * np.sin(2 * np.pi * hz * SECONDS),
                "turning shaft",
            )
            for level, hz in ((9, 50), (100, 49.97), (9, 60.03), (100, 60.03))
        ),
        (rig().clip(-0.08, 0.08), "clipped"),
    ],
)
def test_a_signal_that_could_show_no_defect_is_not_called_healthy(samples, reason):
    finding = diagnose(samples)
    assert (finding.finding, finding.strikes) == ("undecided", False)
    assert reason in finding.sentence


def test_real_recordings_get_the_right_finding_and_never_a_wrong_defect():
    folders = [shared("cwru") / name for name in ("0hp", "1hp", "2hp", "unseen")]
    right = []
    for entry in (
        entry for folder in [*folders, *shared("hit_sm").iterdir()] for entry in read_dataset(folder)
    ):
        truth, settings = entry.label.split("_")[0], DiagnosisSettings(bearing="6205", rpm=entry.rpm)
        finding = diagnose_axes([entry.read().blocks()], settings).finding
        assert finding in (truth, "healthy", "undecided"), entry.path
        right += [finding == truth] * (truth != "ball")
    assert len(right) == 43
    assert np.mean(right) >= 0.9


def test_a_sound_bearings_faint_lines_are_no_defect():
    finding = diagnose(rig("outer", 0.05))
    assert (finding.finding, finding.damaged) == ("healthy", False)
    assert 1 in finding.evidence["outer"].harmonics


@pytest.mark.parametrize("slip", [0.972, 1.028])
def test_strikes_three_per_cent_from_the_geometrys_rate_are_named(slip):
    assert diagnose(rig() + train(3.585 * slip, COUNT)).finding == "outer"


def test_strikes_just_beyond_that_are_damage_with_no_place_and_far_ones_are_not():
    near, far = (diagnose(rig() + train(order, COUNT)) for order in (3.77, 6.7))
    assert (near.finding, near.damaged, far.finding, far.damaged) == ("undecided", True, "undecided", None)
    assert "sample rate" in far.sentence


@pytest.mark.parametrize("defect", ["inner", "outer", "misalignment"])
def test_twenty_turns_tell_a_race_from_the_shaft_harmonic_beside_it(defect):
    orders = CATALOGUE["6203"].orders
    samples = SimulatedBearing(8000, 595, orders=orders).read(16384, defect)
    assert diagnose(samples, 8000, 600, orders).finding == (defect if defect in DEFECTS else "healthy")


def test_a_knock_once_a_turn_of_another_shaft_is_no_defect_at_its_harmonic():
    assert not diagnose(rig() + train(3.585 / 4, COUNT, slip=0)).damaged


def test_a_real_bearing_is_healthy_when_new_and_never_again_once_it_is_worn():
    with np.load(shared("lives/xjtu_1_2.npz")) as life:
        snapshots = life["snapshots"]
    findings = [
        diagnose(snapshots[n], 25600, 2100, CATALOGUE["UER204"].orders) for n in (9, 27, 60, 120, 150)
    ]
    assert [finding.finding for finding in findings] == ["healthy"] * 2 + ["outer"] * 3


def test_real_sound_machines_are_given_no_defect():
    paths = [(shared("hit_sm/1200rpm/Normal.wav"), 1200), (shared("decoys/gearbox_broken_tooth.wav"), 1780)]
    for recording, rpm in ((read_recording(path), rpm) for path, rpm in paths):
        samples = resample(recording.samples, recording.rate_hz, 12000)
        for orders in (CATALOGUE["6205"].orders, CATALOGUE["6203"].orders):
            assert not diagnose(samples, 12000, rpm, orders).damaged
