"""Random simulated rigs, with the wear and the decoys that real ones have. The network sees nothing else."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ccqnet.bearing import DEFECTS, Defect, Geometry, Orders
from ccqnet.block import Samples
from ccqnet.dsp.fft_length import fast_length
from ccqnet.simulation import Mode, Rig, Signal, SimulatedBearing, ring

# The energy of one strike over the noise's power density. Sound bearings ripple at their defect orders too,
# from waviness, so a defect is one that stands clear of that.
RIPPLE_ENERGY = (0.5, 5.0)
DEFECT_ENERGY = (15.0, 3000.0)
# Scenes are numbered by their seeds. Training counts up from 0, and these ranges lie far beyond it.
VALIDATION_SEED = 1_000_000
FITTING_SEED = 1_100_000  # for the weights of the clues
TEST_SEED = 2_000_000

_MAX_SAMPLES = 2**16
_SPEED_STEPS = 6


@dataclass(frozen=True)
class Scene:
    samples: Samples
    rate_hz: float
    rpm: float  # the true mean
    stated_rpm: float
    stated_orders: Orders
    defect: Defect | None
    decoys: tuple[str, ...]
    # The true orders of the trains of strikes, that of the defect first, and of those locked to the shaft.
    trains: tuple[float, ...]
    locked_trains: tuple[float, ...]


class _Workshop:
    """Makes the sounds of one rig, all at the same wandering speed."""

    def __init__(self, rng: np.random.Generator) -> None:
        self.rng = rng
        self.rate_hz = float(rng.choice([4000, 6400, 8000, 12000, 12000, 16000, 20000, 25600]))
        self.rpm = self.between(500, min(4000, self.rate_hz / 2))
        wanted = self.between(20, 200) * 60 / self.rpm * self.rate_hz
        self.count = fast_length(int(min(wanted, _MAX_SAMPLES)))
        self.steps = np.diff(np.linspace(0, self.count, _SPEED_STEPS + 1).astype(int)).tolist()
        wander = np.cumsum(rng.normal(0, self.between(1e-4, 2e-3), _SPEED_STEPS))
        self.rpms = self.rpm * (1 + wander - wander.mean())
        self.turns = np.cumsum(np.repeat(self.rpms, self.steps)) / 60 / self.rate_hz
        self.rig = Rig(
            modes=self.modes(),
            shaft_harmonics_g=tuple(self.between(0.05, 10) / (n + 1) for n in range(rng.integers(0, 5))),
            noise_g=1.0,
            rumble=self.between(0.5, 15),
        )
        self.background = self.play(self.rig, {}, None)
        self.density = self.spectrum(self.background)

    def between(self, low: float, high: float) -> float:
        """Evenly on a logarithmic scale."""
        return math.exp(self.rng.uniform(math.log(low), math.log(high)))

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def modes(self) -> tuple[Mode, ...]:
        top_hz = 0.44 * self.rate_hz
        lows_hz = [min(1800, 0.4 * top_hz), *[500] * self.rng.integers(0, 4)]
        return tuple(
            Mode(self.between(low_hz, top_hz), self.between(0.015, 0.15), self.between(0.3, 1))
            for low_hz in lows_hz
        )

    def play(self, rig: Rig, orders: Orders, defect: Defect | None) -> Signal:
        bearing = SimulatedBearing(
            self.rate_hz, self.rpm, int(self.rng.integers(2**32)), orders=orders, rig=rig
        )
        parts = []
        for bearing.rpm, count in zip(self.rpms, self.steps, strict=True):
            parts.append(bearing.read(count, defect))
        return np.concatenate(parts).astype(float)

    def spectrum(self, signal: Signal) -> Signal:
        frames = signal[: len(signal) // 128 * 128].reshape(-1, 128) * np.hanning(128)
        return (np.abs(np.fft.rfft(frames)) ** 2).mean(0)

    def swell(self, order: float, depth: float) -> Signal:
        """A gain that rises and falls `order` times a turn."""
        return np.exp(
            depth * np.cos((2 * np.pi * (order * self.turns + self.rng.random())).astype(np.float32))
        )

    def worn(self, order: float, defect: Defect, rig: Rig) -> Signal:
        """A wide, rough spall: each pass is a cluster of strikes, and debris strikes at any time."""
        rng = self.rng
        passes = np.cumsum(1 + rig.slip * rng.standard_normal(int(self.turns[-1] * order))) / order
        weights = rng.lognormal(0, rig.scatter, len(passes)) * (rng.random(len(passes)) > rng.uniform(0, 0.3))
        if defect == "inner":
            weights *= np.exp(rng.uniform(0.4, 2) * (np.cos(2 * np.pi * passes) - 1))
        each, debris = rng.integers(2, 7), int(len(passes) * self.between(0.03, 1))
        spread = self.between(0.03, 0.2) / order * rng.standard_normal((len(passes), each))
        angles = np.append(passes[:, None] + spread, rng.uniform(0, self.turns[-1], debris))
        strengths = np.append(np.repeat(weights, each), np.full(debris, weights.mean()))
        strengths *= rng.standard_normal(len(strengths))
        positions = np.interp(angles, self.turns, np.arange(self.count))
        return ring(positions, strengths, rig.modes, self.rate_hz, self.count)[: self.count]

    def thuds(self, order: float, level: float) -> Signal:
        """What a ball does to the housing as it falls into a deep spall: a low mode, shaken in step."""
        passes = np.arange(self.rng.random(), self.turns[-1] * order)
        angles = (passes + self.between(0.005, 0.05) * self.rng.standard_normal(len(passes))) / order
        mode = Mode(self.between(400, 1400), self.between(0.03, 0.15), 1)
        positions = np.interp(angles, self.turns, np.arange(self.count))
        strengths = self.rng.lognormal(0, 0.3, len(passes))
        signal = ring(positions, strengths, [mode], self.rate_hz, self.count)[: self.count]
        return signal * level * self.background.std() / (signal.std() + 1e-30)

    def periodic(self, order: float, harmonics: int, fall: float) -> Signal:
        """Any wave with an RMS of 1 that repeats `order` times a turn, whose harmonic n has about n^-fall."""
        numbers = np.arange(1, max(1, min(harmonics, int(27 * self.rate_hz / self.rpm / order))) + 1)
        sizes = self.rng.lognormal(0, 0.8, len(numbers)) * numbers**-fall
        cycle = np.fft.irfft(np.append(0, sizes * np.exp(2j * np.pi * self.rng.random(len(sizes)))), 2**15)
        return cycle[(order * self.turns % 1 * len(cycle)).astype(int)] / cycle.std()

    def strikes(
        self, defect: Defect, orders: Orders, energy: float, slip: float | None = None, worn: bool = False
    ) -> Signal:
        rig = replace(
            self.rig,
            modes=self.rig.modes if self.chance(0.6) else self.modes(),
            shaft_harmonics_g=(),
            noise_g=0.0,
            slip=self.between(0.001, 0.015) if slip is None else slip,
            scatter=self.between(0.05, 1.1),
            load_zone=self.between(0.05, 2),
            unloaded=self.between(0.01, 0.7),
        )
        signal = self.worn(orders[defect], defect, rig) if worn else self.play(rig, orders, defect)
        if self.chance(0.25):  # a ball drops into a wide spall, and strikes again as it leaves
            delay = round(self.rng.uniform(0.03, 0.35) * self.rate_hz * 60 / self.rpm / orders[defect])
            signal += self.rng.uniform(0.3, 1) * np.roll(signal, delay)
        if defect != "inner" and self.chance(0.4):  # unbalance turns the load
            signal *= self.swell(1, self.rng.uniform(0, 3))
        if self.chance(0.4):  # no two balls are the same size
            signal *= self.swell(orders.get("cage", 0.4) * self.rng.integers(1, 4), self.rng.uniform(0, 1.2))
        if defect == "ball" and self.chance(0.5):  # the ball turns its defect away from the races
            signal *= self.swell(self.between(0.01, 0.1), self.rng.uniform(0, 2))
        hz = np.fft.rfftfreq(128, 1 / self.rate_hz)
        excess = (self.spectrum(signal) / self.density)[hz > min(1500, self.rate_hz / 9)].sum() * hz[1]
        return signal * math.sqrt(energy * orders[defect] * self.rpm / 60 / (excess + 1e-30))

    def tones(self, centre_hz: float, spacing: Signal, level: float) -> Signal:
        """A carrier whose level and phase repeat with `spacing`, in cycles at each sample."""
        phase = (2 * np.pi * (spacing % 1)).astype(np.float32)
        carrier = (2 * np.pi * (centre_hz * 60 / self.rpm * self.turns % 1)).astype(np.float32)
        sidebands = sum(
            self.between(0.1, 1) / (1 + abs(n)) * np.cos(carrier + n * phase + self.rng.uniform(0, 2 * np.pi))
            for n in self.rng.choice(np.arange(-4, 5), 4, replace=False).tolist()
        )
        return level * self.background.std() * sidebands

    def knocks(self, count: int, level: float) -> Signal:
        positions = np.sort(self.rng.uniform(0, self.count, count))
        strengths = level * self.background.std() * self.rng.lognormal(0, 0.6, count)
        return ring(positions, strengths, self.modes(), self.rate_hz, self.count)[: self.count]


def _random_orders(rng: np.random.Generator) -> Orders:
    balls = int(rng.choice([7, 8, 8, 9, 9, 10, 11, 13, 16, 19]))
    if balls == 8:  # as most are made, with orders close to 3 and 5
        return Geometry(8, rng.uniform(0.22, 0.243), 1.0).orders
    return Geometry(
        balls, rng.uniform(0.52, 0.8) * math.sin(math.pi / balls), 1.0, rng.choice([0, 0, 15, 40])
    ).orders


def random_scene(seed: int) -> Scene:
    rng = np.random.default_rng(seed)
    shop = _Workshop(rng)
    stated_orders = _random_orders(rng)
    # The cage's slip moves the two races' lines in opposite directions.
    drift = stated_orders["outer"] * np.clip(rng.normal(0, 0.01), -0.028, 0.028)
    orders: Orders = {
        name: order * (1 + drift / stated_orders["outer"]) for name, order in stated_orders.items()
    }
    orders["inner"] = stated_orders["inner"] - drift
    # Of twenty rigs, seven are healthy.
    choices: list[Defect | None] = [None] * 7
    for faulty, count in zip(DEFECTS, (5, 4, 3, 1), strict=True):
        choices += [faulty] * count
    defect = choices[rng.integers(len(choices))]
    signal, decoys, trains, locked = shop.background.copy(), [], [], []
    seconds = np.arange(shop.count) / shop.rate_hz
    carrier_hz = shop.between(1200, 0.4 * shop.rate_hz)

    if defect:
        # A slow train needs harder strikes to show at all.
        energy = shop.between(*DEFECT_ENERGY) * (8 if defect == "cage" else 1)
        worn = defect != "cage" and shop.chance(0.4)
        signal += shop.strikes(defect, orders, energy * (2 if worn else 1), worn=worn)
        if worn and shop.chance(0.6):
            signal += shop.thuds(orders[defect], shop.between(0.5, 5))
        trains.append(orders[defect])
    if shop.chance(0.15 if defect else 0.6):
        signal += shop.strikes("inner" if shop.chance(0.5) else "outer", orders, shop.between(*RIPPLE_ENERGY))
    if shop.chance(0.4):  # waviness, and the stiffness that changes as each ball passes the load
        order = orders["outer" if shop.chance(0.7) else "inner"]
        signal += (
            shop.periodic(order, 12, rng.uniform(0.3, 1.5)) * shop.between(0.03, 0.5) * shop.background.std()
        )
    if shop.chance(0.4):
        decoys.append("unbalance or misalignment")
        signal += (
            shop.periodic(1, int(shop.between(4, 150)), rng.uniform(0.5, 1.5))
            * shop.between(0.5, 10)
            * shop.background.std()
        )
        swell = np.exp(
            shop.between(0.1, 0.8) * shop.periodic(rng.choice([1, 1, 1, 2, 3]), 12, rng.uniform(0.3, 1.5))
        )
        signal += np.roll(shop.background, shop.count // 2) * swell * shop.between(0.2, 1)
    if shop.chance(0.15):
        decoys.append("a belt or a second shaft")
        locked.append(shop.between(0.5, 1.5))
        signal += shop.strikes("outer", {"outer": locked[-1]}, shop.between(5, 300), slip=0.001)
    if shop.chance(0.2):
        decoys.append("shaft-synchronous impacts")
        locked.append(float(rng.choice([1, 1, 1, 2, 2, 3, 4, 5, 6])))
        signal += shop.strikes("outer", {"outer": locked[-1]}, shop.between(3, 300), slip=0)
    if shop.chance(0.25):
        decoys.append("gear mesh")
        teeth = round(carrier_hz * 60 / shop.rpm)
        signal += shop.tones(
            teeth * shop.rpm / 60, shop.turns * rng.choice([1, shop.between(0.2, 3)]), shop.between(0.3, 8)
        )
    if shop.chance(0.25):
        decoys.append("drive whine")
        supply_order = rng.integers(1, 3) * rng.uniform(1.002, 1.04)
        for _ in range(2):
            spacing = shop.turns * supply_order * rng.choice([2, 6])
            signal += shop.tones(shop.between(1200, 0.4 * shop.rate_hz), spacing, shop.between(0.3, 8))
        if shop.chance(0.4):  # its switching ticks, too
            locked.append(6 * supply_order)
            signal += shop.strikes("outer", {"outer": locked[-1]}, shop.between(1, 10), slip=0)
    if shop.chance(0.2):
        decoys.append("mains hum")
        mains = seconds * rng.choice([50, 60]) * rng.normal(1, 3e-4)
        signal += shop.between(0.3, 10) * np.sin(2 * np.pi * mains)
        signal += shop.tones(carrier_hz * rng.uniform(0.7, 1), 2 * mains, shop.between(0.3, 5))
    if shop.chance(0.25):
        decoys.append("knocks")
        signal += shop.knocks(int(shop.between(1, 5 if shop.chance(0.6) else 300)), shop.between(2, 40))
    if shop.chance(0.15):
        decoys.append("bursts of noise")
        order = rng.choice([1, 2, orders["cage"], shop.between(0.1, 1)])
        signal += shop.background[::-1] * shop.swell(order, rng.uniform(0.3, 2)) * shop.between(0.2, 1)
    foreign = shop.between(1.3, 14)
    if shop.chance(0.05 if defect else 0.3) and all(
        abs(foreign / n - 1) > 0.04 for n in stated_orders.values()
    ):
        decoys.append("foreign train")
        kind: Defect = "inner" if shop.chance(0.5) else "outer"
        signal += shop.strikes(kind, {kind: foreign}, shop.between(*DEFECT_ENERGY))
        trains.append(foreign)

    if shop.chance(0.3):  # a cheap sensor's own noise
        signal += rng.standard_normal(shop.count) * shop.between(0.3, 1.5)

    return Scene(
        samples=signal.astype(np.float32),
        rate_hz=shop.rate_hz,
        rpm=shop.rpm,
        stated_rpm=shop.rpm * (1 + np.clip(rng.normal(0, 0.015), -0.04, 0.04)),
        stated_orders=stated_orders,
        defect=defect,
        decoys=tuple(decoys),
        trains=tuple(trains),
        locked_trains=tuple(locked),
    )
