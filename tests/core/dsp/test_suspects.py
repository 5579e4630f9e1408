import numpy as np
import pytest

from ccqnet.bearing import CATALOGUE, Geometry
from ccqnet.dsp.survey import survey
from ccqnet.dsp.suspects import POINTS_PER_STRIKE, find_defect, strike_windows
from ccqnet.simulation import Rig, SimulatedBearing

ORDERS = CATALOGUE["6205"].orders


@pytest.mark.parametrize("defect", [None, "inner", "outer"])
@pytest.mark.parametrize("stated_rpm", [1700, 1797, 1890])
def test_the_speed_is_refined_from_the_spectrum(stated_rpm, defect):
    found = survey(SimulatedBearing().read(48000, defect), 12000, stated_rpm, ORDERS)
    assert found.speed_confirmed
    assert 60 * found.shaft_hz == pytest.approx(1797, abs=3)


def test_mains_hum_is_not_taken_for_a_motor_that_runs_just_below_it():
    hum = sum(0.3 * np.sin(2 * np.pi * hz * np.arange(48000) / 12000) for hz in (60, 120, 180, 240))
    found = survey(SimulatedBearing(rpm=1750).read(48000) + hum.astype(np.float32), 12000, 1800, ORDERS)
    assert 60 * found.shaft_hz == pytest.approx(1750, abs=3)


def test_a_defect_near_a_shaft_harmonic_is_not_taken_for_the_shaft():
    orders = CATALOGUE["6203"].orders
    bearing = SimulatedBearing(orders=orders, rig=Rig(shaft_harmonics_g=()))
    assert not survey(bearing.read(48000, "outer"), 12000, 1797, orders).speed_confirmed


@pytest.mark.parametrize("geometry", [Geometry(7, 10, 35), Geometry(19, 9, 70)])
def test_every_geometry_reaches_the_network_at_the_same_period(geometry):
    samples = SimulatedBearing(rpm=900, orders=geometry.orders).read(48000, "outer")
    found = survey(samples, 12000, 900, geometry.orders)
    suspect = find_defect(found, "outer", geometry.orders["outer"])
    window = strike_windows(found, suspect, suspect.high.view, 1)[0]
    assert np.abs(np.fft.rfft(window)).argmax() == len(window) // POINTS_PER_STRIKE
