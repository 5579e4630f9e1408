import pytest

from ccqnet.bearing import CATALOGUE, RACES, Geometry, counts_that_fit
from ccqnet.edge_runtime import classify, diagnose
from ccqnet.edge_runtime.judges.diagnosis import DiagnosisSettings
from ccqnet.simulation import SimulatedBearing
from tests.edge_runtime.judges.diagnosis.signals import train

COUNT = 36000


def rig(defect=None, orders=None):
    return SimulatedBearing(orders=orders).read(COUNT, defect)


@pytest.mark.parametrize("race", RACES)
@pytest.mark.parametrize("geometry", [CATALOGUE["6205"], CATALOGUE["6203"], Geometry(13, 3.5, 25.6)])
def test_a_race_is_placed_with_the_speed_alone_or_with_the_count(geometry, race):
    samples = rig(race, geometry.orders)
    finding = diagnose(samples, 12000, rpm=1780)
    assert (finding.finding, finding.damaged, list(finding.evidence)) == (race, True, [race])
    assert f"fits {geometry.balls} " in finding.sentence
    assert diagnose(samples, 12000, rpm=1780, geometry={"balls": geometry.balls}).finding == race


@pytest.mark.parametrize("race", RACES)
def test_the_true_count_is_the_first_that_fits_each_bearing_of_the_catalogue(race):
    for geometry in CATALOGUE.values():
        assert counts_that_fit(race, geometry.orders[race])[0] == geometry.balls


@pytest.mark.parametrize("given", [{}, {"geometry": {"balls": 9}}])
def test_a_ball_is_damage_but_no_race(given):
    finding = diagnose(rig("ball"), 12000, rpm=1797, **given)
    assert (finding.finding, finding.damaged) == ("undecided", True)


@pytest.mark.parametrize("order", [1, 3, 6.1])
def test_strikes_of_the_shaft_or_of_an_inverter_are_no_damage(order):
    assert not diagnose(rig() + train(order, COUNT, slip=0), 12000, rpm=1797).damaged


def test_both_races_are_reported():
    sentence = diagnose(rig("inner") + train(3.585, COUNT, severity=0.3), 12000, rpm=1797).sentence
    assert "inner race" in sentence and "outer race" in sentence


def test_a_channel_is_diagnosed_without_a_bearing_only_where_its_key_says_so():
    assert not DiagnosisSettings(rpm=1797).enabled
    for defect in (None, "outer"):
        samples = SimulatedBearing().read(2 * COUNT, defect)
        assert classify(samples, 12000, rpm=1797, bearing="unknown")[-1].label == (defect or "healthy")
