"""Training readings: the recorded ones, the same faults made fainter, and simulated strikes grafted on to
the rig's healthy sound. What a sound machine may add goes on all classes alike, so that it tells nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ccqnet.bearing import Orders
from ccqnet.block import Samples
from ccqnet.card import Tracking
from ccqnet.dsp.order_envelope import BANDS, SHAPE_SIZE
from ccqnet.dsp.order_lines import TOLERANCE, points_for, read_lines
from ccqnet.training.tracked.places import SOUND_DEPTH, clarity, place_classes, share_clear
from ccqnet.training.tracked.sounds import Sounds, between, random_orders, true_orders
from ccqnet.training.tracked.stretches import Stretch

_RECORDED, _FAINTER = 0.2, 0.25  # shares of a placed class's examples; the rest are grafts
_STRENGTH = (0.15, 4.0)  # the strikes' mean power, in that of the healthy sound
_SHAPE_DRIFT_BELS = 0.6


@dataclass(frozen=True)
class Example:
    reading: Samples
    class_index: int
    rpms: tuple[float, ...]  # of the recordings that went into it
    # It strikes hard, at a rate that is none of the bearing's. That is no fault class, and yet not familiar.
    foreign: bool = False


@dataclass(frozen=True)
class _Scene:
    """A sound rig, before anything strikes."""

    sounds: Sounds
    envelopes: Samples
    gain: Samples
    stated: Orders
    true: Orders
    speed: float  # the true one over the stated one
    shape: Samples
    class_index: int
    rpms: tuple[float, ...]

    def read(self, strikes: Samples | float = 0.0) -> Example:
        envelopes = self.envelopes * (self.gain + strikes)
        reading = read_lines(envelopes, self.sounds.points_per_turn, self.stated, self.shape)
        return Example(reading, self.class_index, self.rpms)


class Examples:
    def __init__(
        self,
        stretches: Sequence[Stretch],
        labels: Sequence[str],
        healthy: int | None,
        tracking: Tracking,
        rng: np.random.Generator,
    ) -> None:
        self.by_class = [[s for s in stretches if s.span.class_index == n] for n in range(len(labels))]
        self.places = place_classes(labels, healthy, self.by_class, tracking.orders)
        self._stretches, self._healthy, self._tracking, self._rng = stretches, healthy, tracking, rng
        self._points = points_for(tracking.orders)
        unplaced = [own for n, own in enumerate(self.by_class) if n != healthy and not self.places[n]]
        # Where a class such as looseness is known by the shaft's rhythm, that is no sound of health.
        self._shaft_is_noise = not any(share_clear(own, "shaft") > 0.5 for own in unplaced)
        self._with_lines = [stretch for stretch in stretches if self._has_lines(stretch)]
        # Beside stretches that show their defect, those that do not would teach that healthy sound is faulty.
        for index, own in enumerate(self.by_class):
            if len(shown := [stretch for stretch in own if self._has_lines(stretch)]) > len(own) / 3:
                self.by_class[index] = shown

    def draw(self, index: int) -> Example:
        source, defect, kind = self._any(self.by_class[index]), self.places[index], self._rng.random()
        if kind < _RECORDED or (index != self._healthy and not defect):
            return self._recorded(source)
        if defect is None:
            return self._sound(source)
        if kind < _RECORDED + _FAINTER and self._has_lines(source):
            strikes = self._cropped(source)
            scene = self._scene(source, strikes.shape[1], as_recorded=True)
        else:
            scene = self._scene(source, self._length())
            strikes = scene.sounds.in_bands(scene.sounds.strikes(defect, scene.true), 1)
        strength = between(self._rng, *_STRENGTH)
        # A fault too faint to see would teach the network to call healthy sound faulty.
        for _ in range(3):
            if clarity((example := scene.read(strength * strikes)).reading, defect):
                return example
            strength *= 2
        return self._recorded(source)

    def _sound(self, source: Stretch) -> Example:
        """Healthy, with what is most easily taken for a defect."""
        rng = self._rng
        if rng.random() < 0.25:
            return self._foreign(source)
        defect = list(self._tracking.orders)[rng.integers(min(2, len(self._tracking.orders)))]
        if self._shaft_is_noise and rng.random() < 0.4:
            for _ in range(6):
                scene = self._scene(source, self._length())
                if abs(round(order := scene.stated[defect]) / order - 1) < TOLERANCE:
                    break
            return scene.read(scene.sounds.lookalike(order, scene.speed))
        scene = self._scene(source, self._length())
        sounds = scene.sounds
        if sounds.chance(0.8):  # sound bearings strike too, faintly
            example = scene.read(sounds.in_bands(sounds.strikes(defect, scene.true), between(rng, 0.1, 0.35)))
            if not clarity(example.reading, defect, SOUND_DEPTH):
                return example
        return scene.read()

    def _foreign(self, source: Stretch) -> Example:
        rng = self._rng
        if self._with_lines and rng.random() < 0.4:
            other = self._any(self._with_lines)
            strikes = self._cropped(other)
            scene = self._scene(source, strikes.shape[1], as_recorded=True)
            wrong = _scaled(scene.stated, between(rng, 0.7, 1.4))
            scene = replace(scene, stated=wrong, rpms=(*scene.rpms, other.rpm))
        else:
            scene = self._scene(source, self._length())
            strikes = scene.sounds.in_bands(scene.sounds.foreign(), 1)
        example = scene.read(between(rng, *_STRENGTH) * strikes)
        if any(clarity(example.reading, defect) for defect in self.places if defect):
            return scene.read()
        return replace(example, foreign=True)

    def _recorded(self, source: Stretch) -> Example:
        stated = _scaled(self._tracking.orders, 1 + self._rng.uniform(-0.015, 0.015))
        reading = read_lines(self._cropped(source), self._points, stated, self._shape(source, recorded=True))
        return Example(reading, source.span.class_index, (source.rpm,))

    def _scene(self, source: Stretch, points: int, *, as_recorded: bool = False) -> _Scene:
        """Unless `as_recorded`, the bearing may be of another type, and its speed a little off."""
        rng, speed = self._rng, 1.0
        stated = true = self._tracking.orders
        if not as_recorded:
            stated = random_orders(rng, stated) if rng.random() < 0.5 else stated
            speed += float(np.clip(rng.normal(0, 0.012), -0.025, 0.025))
            true = _scaled(true_orders(rng, stated), speed)
        rpm, envelopes = self._healthy_envelopes(source.rpm, points)
        sounds = Sounds(rng, points, self._points)
        gain = 1 + sounds.background(true, speed, shaft=self._shaft_is_noise)
        shape = self._shape(source, recorded=False)
        return _Scene(
            sounds, envelopes, gain, stated, true, speed, shape, source.span.class_index, (source.rpm, rpm)
        )

    def _healthy_envelopes(self, rpm: float, points: int) -> tuple[float, Samples]:
        """The nearest speed at which there are any, and `points` of them, pieced together if need be."""
        rng = self._rng
        if self._healthy is None:
            return rpm, rng.standard_exponential((len(BANDS), points), np.float32)
        healthy = self.by_class[self._healthy]
        distances = np.abs(np.log([stretch.rpm / rpm for stretch in healthy]))
        stretch = healthy[rng.choice(np.flatnonzero(distances <= distances.min() + 0.02))]
        have = stretch.envelopes.shape[1]
        # Short pieces from anywhere: a repeat of the whole would comb the spectrum.
        length = points if have >= points else have // 8
        starts = rng.integers(have - length + 1, size=-(-points // length))
        return stretch.rpm, np.concatenate([stretch.envelopes[:, n : n + length] for n in starts], 1)[
            :, :points
        ]

    def _shape(self, source: Stretch, *, recorded: bool) -> Samples:
        """A spectrum's shape belongs to one bearing, so it is true only where lines cannot tell the class."""
        rng, place = self._rng, self.places[source.span.class_index]
        shares_place = bool(place) and self.places.count(place) > 1
        bels = _SHAPE_DRIFT_BELS
        if recorded and (shares_place or not self._has_lines(source)):
            bels *= rng.uniform(0, 0.2)
        elif shares_place and rng.random() < 0.5:
            bels *= rng.random()
        else:
            source = self._any(self._stretches)
            bels *= rng.uniform(0.4, 1)
        change = bels * (rng.normal(0, 1, SHAPE_SIZE) + np.cumsum(rng.normal(0, 0.6, SHAPE_SIZE)))
        drifted: Samples = (source.shape + change - change.mean()).astype(np.float32)
        return drifted

    def _has_lines(self, stretch: Stretch) -> bool:
        defect = self.places[stretch.span.class_index]
        return bool(defect and clarity(stretch.reading, defect))

    def _any(self, stretches: Sequence[Stretch]) -> Stretch:
        return stretches[int(self._rng.integers(len(stretches)))]

    def _length(self) -> int:
        """In points. In service most stretches are of the longest."""
        turns = between(self._rng, self._tracking.least_turns, 1.5 * self._tracking.most_turns)
        return round(min(turns, self._tracking.most_turns) * self._points)

    def _cropped(self, source: Stretch) -> Samples:
        have = source.envelopes.shape[1]
        points = min(have, self._length())
        start = self._rng.integers(have - points + 1)
        return source.envelopes[:, start : start + points]


def _scaled(orders: Orders, factor: float) -> Orders:
    return {defect: order * factor for defect, order in orders.items()}
