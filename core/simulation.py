"""A physically modelled bearing on a running rig, as an accelerometer on its housing hears it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, get_args

import numpy as np
from numpy.typing import NDArray

from ccqnet.bearing import CATALOGUE, DEFECTS, Defect, Orders
from ccqnet.block import Samples
from ccqnet.errors import ConfigError

Signal = NDArray[np.float64]

# A sensor's anti-alias filter removes what lies above this fraction of its rate.
_PASSBAND = 0.46
_RING_TIME_CONSTANTS = 6
_COLOUR_S = 0.02

# Faults that are no damage to the bearing.
OtherFault = Literal["unbalance", "misalignment", "looseness", "lubrication"]
Fault = Defect | OtherFault
FAULTS: tuple[Fault, ...] = (*DEFECTS, *get_args(OtherFault))
# What each adds at severity 1 and `_RATED_RPM`: amplitudes in g by order. Such forces grow with speed².
_RATED_RPM = 1797.0
_TONES_G: dict[Fault | None, dict[float, float]] = {
    "unbalance": {1: 0.3},
    "misalignment": {1: 0.03, 2: 0.3, 3: 0.06},
    "looseness": {0.5: 0.02, 1.5: 0.04, 2.5: 0.04} | {order: 0.12 / order**0.3 for order in range(1, 11)},
}
# Friction in a bearing without its film is this many times the floor, above this frequency.
_DRY_GAIN, _DRY_HZ = 5.0, 3500.0


class Mode(NamedTuple):
    """A resonance of the structure between the bearing and the sensor."""

    frequency_hz: float
    damping: float  # as a fraction of critical
    gain: float


@dataclass(frozen=True)
class Rig:
    """What a rig sounds like. The defaults are the demo rig."""

    modes: tuple[Mode, ...] = (
        Mode(640, 0.06, 0.15),
        Mode(1450, 0.05, 0.25),
        Mode(2850, 0.035, 1.0),
        Mode(3700, 0.03, 0.6),
        Mode(8400, 0.03, 0.4),
    )
    # Amplitudes at once, twice, ... the shaft's speed: unbalance, misalignment, looseness.
    shaft_harmonics_g: tuple[float, ...] = (0.04, 0.025, 0.012, 0.008, 0.004)
    noise_g: float = 0.012  # RMS of the broadband floor below 6 kHz
    rumble: float = 6.0  # how far rolling noise lifts that floor at a mode, and at low frequencies
    impact_g: float = 0.6  # ringing of a mode with gain 1, after a strike of severity 1 under full load
    slip: float = 0.008  # deviation of the time from one strike to the next, as a fraction of it
    scatter: float = 0.15  # deviation of a strike's strength, as a fraction of it
    load_zone: float = 0.5  # Stribeck's distribution factor: 0.5 loads half of the circle, more is preload
    unloaded: float = 0.15  # strength of a strike outside the load zone


def ring(positions: Signal, strengths: Signal, modes: Sequence[Mode], rate_hz: float, count: int) -> Signal:
    """The response to strikes at fractional sample `positions`: `count` samples, then the ringing after."""
    audible = [mode for mode in modes if mode.frequency_hz < _PASSBAND * rate_hz]
    if not audible or not len(positions):
        return np.zeros(count)
    frequency_hz, damping, gain = np.array(audible).T
    poles = 2 * np.pi * frequency_hz / rate_hz * (1j - damping)
    steps = np.arange(math.ceil(_RING_TIME_CONSTANTS / -poles.real.max()))
    first = np.ceil(positions)
    starts = strengths[:, None] * gain * np.exp((first - positions)[:, None] * poles)
    waves = (starts @ np.exp(poles[:, None] * steps)).imag
    return np.asarray(np.bincount((first.astype(int)[:, None] + steps).ravel(), waves.ravel(), count), float)


def _colour(rig: Rig, rate_hz: float, *, dry: bool = False) -> Signal:
    """The filter that turns unit white noise into the rig's or its friction's, alike at every rate."""
    taps = 2 * max(8, round(_COLOUR_S * rate_hz / 2))
    hz = np.fft.rfftfreq(taps, 1 / rate_hz)
    lift = 1 / (1 + (hz / 300) ** 2)
    for mode in rig.modes:
        lift += mode.gain / (1 + ((hz / mode.frequency_hz - 1) / mode.damping) ** 2)
    power = _DRY_GAIN**2 / (1 + (_DRY_HZ / np.maximum(hz, 1)) ** 6) if dry else 1 + rig.rumble**2 * lift
    response = rig.noise_g * np.sqrt(power * rate_hz / 12000)
    return np.fft.fftshift(np.fft.irfft(response)) * np.hanning(taps + 1)[:-1]


class SimulatedBearing:
    """Plays one bearing without end. The samples do not depend on the sizes of the reads.

    `rpm` may be changed between reads.
    """

    def __init__(
        self,
        rate_hz: float = 12000.0,
        rpm: float = 1797.0,
        seed: int = 0,
        *,
        orders: Orders | None = None,
        rig: Rig | None = None,
    ) -> None:
        if not 100 <= rate_hz <= 1e6:
            raise ConfigError(f"cannot simulate {rate_hz:g} samples/s; give a rate from 100 to 1000000")
        if not 0 < rpm <= 1e5:
            raise ConfigError(f"cannot simulate {rpm:g} rpm; give a speed above 0, up to 100000")
        self.rate_hz, self.rpm = rate_hz, rpm
        self.orders = orders or CATALOGUE["6205"].orders
        self.rig = rig or Rig()
        seeds = np.random.SeedSequence(seed).spawn(3)
        self._noise, self._chance, self._friction = map(np.random.default_rng, seeds)
        self._colour = _colour(self.rig, rate_hz)
        self._white = self._noise.standard_normal(len(self._colour) - 1)
        self._dry_colour = _colour(self.rig, rate_hz, dry=True)
        self._last_friction = np.zeros(len(self._colour) - 1)
        self._phases = self._chance.random(len(self.rig.shaft_harmonics_g))
        self._turns = self._chance.random()
        self._ringing: Signal = np.zeros(0)
        self._defect: Defect | None = None
        self._next_strike_turns = 0.0
        self._strike_count = 0

    def read(self, count: int, defect: Fault | None = None, severity: float = 1.0) -> Samples:
        """The next `count` samples, in g. `severity` scales what the defect adds."""
        if defect is not None and defect not in (*self.orders, *get_args(OtherFault)):
            raise ConfigError(f"cannot simulate the defect {defect!r}; use one of: {', '.join(FAULTS)}")
        if not count:
            return np.zeros(0, np.float32)
        turns_per_sample = self.rpm / 60 / self.rate_hz
        signal = self._rumble(count) if self.rig.noise_g else np.zeros(count)

        turns = self._turns + turns_per_sample * np.arange(count)
        for index, amplitude in enumerate(self.rig.shaft_harmonics_g):
            if (index + 1) * turns_per_sample < _PASSBAND:
                signal += amplitude * np.sin(2 * np.pi * ((index + 1) * turns + self._phases[index]))
        for order, amplitude in _TONES_G.get(defect, {}).items():
            if order * turns_per_sample < _PASSBAND:
                force = severity * amplitude * (self.rpm / _RATED_RPM) ** 2
                signal += force * np.sin(2 * np.pi * order * (turns + 0.17 * order))
        if defect == "lubrication":
            signal += severity * self._hiss(count)

        end_turns = self._turns + turns_per_sample * count
        at_turns, strengths = self._strikes(defect if defect in DEFECTS else None, end_turns)
        ringing = ring(
            (at_turns - self._turns) / turns_per_sample,
            strengths * severity * self.rig.impact_g,
            self.rig.modes,
            self.rate_hz,
            max(count, len(self._ringing)),
        )
        ringing[: len(self._ringing)] += self._ringing
        self._ringing, self._turns = ringing[count:], end_turns
        return (signal + ringing[:count]).astype(np.float32)

    def _rumble(self, count: int) -> Signal:
        white = np.concatenate([self._white, self._noise.standard_normal(count)])
        self._white = white[count:]
        return np.convolve(white, self._colour, "valid")

    def _hiss(self, count: int) -> Signal:
        white = np.concatenate([self._last_friction, self._friction.standard_normal(count)])
        self._last_friction = white[count:]
        return np.convolve(white, self._dry_colour, "valid")

    def _strikes(self, defect: Defect | None, end_turns: float) -> tuple[Signal, Signal]:
        """The shaft angles and strengths of the strikes from now until `end_turns`."""
        if defect is not None and defect != self._defect:
            self._next_strike_turns = self._turns + self._chance.random() / self.orders[defect]
        self._defect = defect
        if defect is None:
            return np.zeros(0), np.zeros(0)
        angles, draws = [], []
        while self._next_strike_turns < end_turns:
            slip, draw = self._chance.standard_normal(2)
            angles.append(self._next_strike_turns)
            draws.append(draw)
            # Slip adds up, as the cage never makes up lost ground: the strikes are not locked to the shaft.
            self._next_strike_turns += max(0.5, 1 + self.rig.slip * slip) / self.orders[defect]
        at_turns, strengths = np.array(angles), np.exp(self.rig.scatter * np.array(draws))
        if defect == "inner":
            strengths *= self._load(at_turns)
        elif defect == "ball":
            # Every other strike is on the inner race, whose path to the sensor is longer.
            on_inner_race = (self._strike_count + np.arange(len(angles))) % 2
            strengths *= self._load(at_turns * self.orders.get("cage", 0.4)) * (1 - 0.3 * on_inner_race)
        self._strike_count += len(angles)
        return at_turns, strengths

    def _load(self, turns: Signal) -> Signal:
        """Stribeck's load on a ball, `turns` of the circle away from the middle of the load zone."""
        squeeze = np.maximum(0, 1 - (1 - np.cos(2 * np.pi * turns)) / (2 * self.rig.load_zone))
        return self.rig.unloaded + (1 - self.rig.unloaded) * squeeze**1.5
