"""Signals that several of the diagnosis tests need."""

import numpy as np

from ccqnet.simulation import Rig, SimulatedBearing

RATE_HZ = 12000


def train(order, count, *, slip=0.005, severity=1.0):
    """Strikes alone, to add to a rig's sound."""
    rig = Rig(shaft_harmonics_g=(), noise_g=0, slip=slip)
    return SimulatedBearing(seed=7, orders={"outer": order}, rig=rig).read(count, "outer", severity)


def with_tachometer(rpms, defect, pulses_per_turn=1):
    """Vibration and noisy 5 V pulses, with a tenth of a second at each of `rpms`."""
    bearing = SimulatedBearing()
    vibration = np.concatenate([bearing.read(RATE_HZ // 10, defect) for bearing.rpm in rpms])
    turns = np.cumsum(np.repeat(rpms, RATE_HZ // 10)) / 60 / RATE_HZ
    pulses = 5.0 * (turns * pulses_per_turn % 1 < 0.2) + np.random.default_rng(0).normal(0, 0.2, len(turns))
    return vibration, pulses.astype(np.float32)
