import numpy as np
import pytest

from ccqnet.bearing import CATALOGUE
from ccqnet.dsp.order_envelope import order_envelopes
from ccqnet.dsp.order_lines import columns_of, read_lines

ORDERS = CATALOGUE["6205"].orders


def bursts(turns, order):
    """Noise that is four times as loud in the first sixth of each period."""
    noise = np.random.default_rng(0).standard_normal(len(turns))
    return (noise * np.where(turns * order % 1 < 1 / 6, 4, 1)).astype(np.float32)


def test_the_envelope_follows_the_angle_through_a_change_of_speed():
    time = np.linspace(0, 1, 40001)
    turns = 20 * time + 12 * time**2
    envelopes, _ = order_envelopes(bursts(turns, 1), 12000, turns[::100], 60)
    mean_turn = envelopes[0, : 31 * 60].reshape(31, 60).mean(0)
    assert mean_turn[1:9].mean() / mean_turn[12:58].mean() == pytest.approx(16, rel=0.2)


@pytest.mark.parametrize(("defect", "other"), [("inner", "outer"), ("outer", "inner")])
def test_lines_are_found_three_per_cent_off_and_at_any_gain(defect, other):
    turns = np.linspace(0, 32, 24000)
    samples = bursts(turns, 1.03 * ORDERS[defect])
    readings = []
    for signal in (samples, 1e-6 * samples, 50 + 100 * samples):
        envelopes, shape = order_envelopes(signal, 12000, turns[[0, -1]], 64)
        readings.append(read_lines(envelopes, 64, ORDERS, shape))
    assert readings[0][0, columns_of(defect)][0] > 2 + readings[0][0, columns_of(other)][0]
    assert np.allclose(readings[0], readings[1:], atol=0.01)
