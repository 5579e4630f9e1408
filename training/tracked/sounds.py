"""Simulated sounds of a rig, as gains on the power of a real envelope. Angles are in turns of the shaft."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from ccqnet.bearing import Defect, Geometry, Orders
from ccqnet.block import Samples
from ccqnet.dsp.order_envelope import BANDS

_UNLOCKED = 0.025  # orders; 64 turns cannot tell a nearer line from a harmonic of the shaft


def between(rng: np.random.Generator, low: float, high: float) -> float:
    """Evenly on a logarithmic scale."""
    return math.exp(rng.uniform(math.log(low), math.log(high)))


def random_orders(rng: np.random.Generator, like: Orders) -> Orders:
    """Of another bearing, for the same defects. Eight balls give orders near whole numbers, the hard case."""
    balls = int(rng.choice([7, 8, 8, 8, 9, 9, 10, 11]))
    orders = Geometry(balls, rng.uniform(0.52, 0.7) * math.sin(math.pi / balls), 1.0).orders
    return {defect: orders[defect] for defect in like}


def true_orders(rng: np.random.Generator, stated: Orders) -> Orders:
    """The cage's slip moves the two races' lines in opposite directions, and off the shaft's harmonics."""
    if "outer" not in stated:
        return stated
    outer = stated["outer"] * (1 + rng.normal(0, 0.006))
    if abs(apart := outer - round(outer)) < _UNLOCKED:
        outer = round(outer) + math.copysign(_UNLOCKED, apart)
    drift = outer - stated["outer"]
    return {d: o - drift if d == "inner" else o * outer / stated["outer"] for d, o in stated.items()}


class Sounds:
    """For one stretch. A train of strikes has a mean of 1, and is yet to be spread over the bands."""

    def __init__(self, rng: np.random.Generator, points: int, points_per_turn: int) -> None:
        self.rng = rng
        self.points_per_turn = points_per_turn
        self.angles = np.arange(points, dtype=np.float32) / points_per_turn
        self.turns = points / points_per_turn

    def chance(self, probability: float) -> bool:
        return bool(self.rng.random() < probability)

    def in_bands(self, sound: Samples, strength: float) -> Samples:
        """[bands, points]: at this strength in the band that it rings most, and less in the others."""
        gains = np.exp(self.rng.normal(0, self.rng.uniform(0.2, 1.5), len(BANDS)))
        gains[0] = gains[1:4].mean()  # the widest band holds those three
        gains[-1] = gains[0] * self.rng.uniform(0.3, 1.1)
        spread: Samples = (strength * gains / gains.max()).astype(np.float32)[:, None] * sound
        return spread

    def swell(self, order: float, depth: float, angles: NDArray[np.floating] | None = None) -> Samples:
        """A gain that rises and falls `order` times a turn."""
        cycles = order * (self.angles if angles is None else angles) + self.rng.random()
        return np.exp(depth * np.cos(2 * np.pi * cycles)).astype(np.float32)

    def _rung(self, angles: NDArray[np.floating], strengths: NDArray[np.floating], order: float) -> Samples:
        points = len(self.angles)
        at = np.rint(angles * self.points_per_turn).astype(np.intp)
        inside = (at >= 0) & (at < points)
        pulses = np.bincount(at[inside], strengths[inside], points)
        decay = math.exp(-order / self.points_per_turn / between(self.rng, 0.02, 0.25))
        rung: Samples = lfilter([1.0], [1.0, -decay], pulses).astype(np.float32)
        return rung / (rung.mean() + np.float32(1e-12))

    def strikes(self, defect: Defect, orders: Orders) -> Samples:
        rng, order = self.rng, orders[defect]
        count = math.ceil(1.05 * self.turns * order) + 1
        # Slip adds up, as the cage never makes up lost ground.
        steps = 1 + between(rng, 0.001, 0.015) * rng.standard_normal(count)
        angles = (np.cumsum(steps) - rng.random() - 1) / order
        strengths = np.exp(between(rng, 0.1, 1.2) * rng.standard_normal(count))
        cage = orders.get("cage", 0.4)
        if defect == "inner":  # the defect turns through the load zone
            strengths *= self.swell(1, rng.uniform(0.3, 3.5), angles)
        elif self.chance(0.5):  # unbalance turns the load
            strengths *= self.swell(1, rng.uniform(0, 2.5), angles)
        if defect == "ball" or self.chance(0.3):  # no two balls are the same size
            strengths *= self.swell(cage, rng.uniform(0, 2.5 if defect == "ball" else 1.2), angles)
        if self.chance(0.25):  # a ball drops into a wide spall, and strikes again as it leaves
            angles = np.concatenate([angles, angles + rng.uniform(0.05, 0.35) / order])
            strengths = np.concatenate([strengths, strengths * rng.uniform(0.2, 1)])
        return self._rung(angles, strengths, order)

    def shaft_impacts(self, speed: float, count: int, *, even: bool) -> Samples:
        """A pattern that repeats with each turn: a coupling, a rub, a loose part, blades."""
        rng = self.rng
        pattern = rng.random(count)
        if even:
            pattern = (
                np.arange(count) + rng.normal(0, between(rng, 0.01, 0.1), count)
            ) / count + rng.random()
        angles = (np.arange(-1, math.ceil(1.05 * self.turns))[:, None] + pattern) / speed
        own = rng.normal(0, between(rng, 0.25, 1), count)
        strengths = np.exp(own + between(rng, 0.05, 0.8) * rng.standard_normal(angles.shape))
        return self._rung(angles.ravel(), strengths.ravel(), max(count, 3))

    def lookalike(self, order: float, speed: float) -> Samples:
        """[bands, points]: impacts locked to the shaft, at the whole order nearest to a defect's."""
        impacts = self.shaft_impacts(speed, max(1, round(order)), even=True)
        if self.chance(0.5):  # the gear that it meshes with turns at a rate of its own
            impacts *= self.swell(self.rng.uniform(0.3, 0.5), self.rng.uniform(0.2, 1.2))
        return self.in_bands(impacts, between(self.rng, 0.25, 3))

    def foreign(self) -> Samples:
        """Strikes of another bearing, or the teeth of another shaft."""
        rng = self.rng
        if self.chance(0.5):
            defect: Defect = "inner" if self.chance(0.5) else "outer"
            return self.strikes(defect, {defect: between(rng, 1.3, 14)})
        own = self.shaft_impacts(1.0, int(rng.integers(1, 7)), even=True)
        return (
            self.swell(between(rng, 0.15, 0.9), rng.uniform(0.3, 1.5)) * own * rng.random()
            + self.knocks() * rng.random() / 2
        )

    def knocks(self) -> Samples:
        count = round(between(self.rng, 1, 30 * self.turns))
        return self._rung(self.rng.uniform(0, self.turns, count), self.rng.lognormal(0, 1, count), 4)

    def background(self, orders: Orders, speed: float, *, shaft: bool) -> Samples:
        """[bands, points]: what a sound machine may add. `speed` is the true one over the stated one."""
        rng, added = self.rng, np.zeros((len(BANDS), len(self.angles)), np.float32)
        if shaft and self.chance(0.35):
            impacts = self.shaft_impacts(
                speed, int(rng.choice([1, 1, 1, 2, 2, 3, 4, 6])), even=self.chance(0.5)
            )
            added += self.in_bands(impacts, between(rng, 0.05, 2))
        if shaft and self.chance(0.4):
            swells = [
                self.swell(n * speed, rng.uniform(0, 1) / n**0.5) for n in rng.integers(1, 7, 3).tolist()
            ]
            added += self.in_bands(np.prod(swells, 0), between(rng, 0.2, 3))
        if self.chance(0.4):
            added += self.in_bands(self.knocks(), between(rng, 0.05, 1))
        if self.chance(0.25):  # the mains, a drive, a neighbour
            added += self.in_bands(
                self.swell(between(rng, 1.3, 14), rng.uniform(0.2, 1.5)), between(rng, 0.2, 2)
            )
        for defect in orders:  # no race is quite round, so sound bearings ripple at their own orders
            if self.chance(0.2):
                added += self.in_bands(self.swell(orders[defect], 1.0), between(rng, 0.1, 0.8))
            elif self.chance(0.12):
                added += self.in_bands(self.strikes(defect, orders), between(rng, 0.02, 0.08))
        return added
