"""Training readings: the recorded ones, the same faults made fainter, and simulated strikes grafted on to
the rig's healthy sound. What a sound machine may add goes on all classes alike, so that it tells nothing.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ccqnet.bearing import Defect, Orders
from ccqnet.block import Samples
from ccqnet.card import Tracking
from ccqnet.dsp.order_envelope import BANDS, SHAPE_SIZE
from ccqnet.dsp.order_lines import points_for, read_lines
from ccqnet.training.tracked.places import clarity, place_classes, share_clear
from ccqnet.training.tracked.sounds import Sounds, between, random_orders
from ccqnet.training.tracked.stretches import Stretch

_RECORDED, _FAINTER = 0.25, 0.25  # shares of a placed class's examples; the rest are grafts
_FAINTEST, _LOUDEST = 0.15, 5.0  # the strikes' mean power, in that of the healthy sound
_FAINT_STRIKES = 0.6  # of the healthy examples that are made
_SOUND_DEPTH = 1.15
_SHAPE_DRIFT_BELS = 0.6


@dataclass(frozen=True)
class Example:
    reading: Samples
    class_index: int
    rpms: tuple[float, ...]  # of the recordings that went into it


class Examples:
    def __init__(
        self, stretches: Sequence[Stretch], labels: Sequence[str], healthy: int | None, tracking: Tracking
    ) -> None:
        self.by_class = [[s for s in stretches if s.span.class_index == n] for n in range(len(labels))]
        self.places = place_classes(labels, healthy, self.by_class, tracking.orders)
        self._healthy, self._tracking = healthy, tracking
        self._points = points_for(tracking.orders)
        unplaced = [own for n, own in enumerate(self.by_class) if n != healthy and not self.places[n]]
        # Where a class such as looseness is known by the shaft's rhythm, that is no sound of health.
        self._shaft_is_noise = not any(share_clear(own, "shaft") > 0.5 for own in unplaced)
        self._told_by_lines = [s for s in stretches if s.span.class_index == healthy or self._has_lines(s)]

    def _has_lines(self, stretch: Stretch) -> bool:
        defect = self.places[stretch.span.class_index]
        return bool(defect and clarity(stretch.reading, defect))

    def _shape(self, source: Stretch, rng: np.random.Generator, *, recorded: bool) -> Samples:
        """A spectrum's shape belongs to one bearing, so it is true only where lines cannot tell."""
        index = source.span.class_index
        shares_place = self.places[index] and self.places.count(self.places[index]) > 1
        if (recorded and (shares_place or not self._has_lines(source))) or not self._told_by_lines:
            return _drifted(source.shape, rng, _SHAPE_DRIFT_BELS / 4)
        other = self._told_by_lines[rng.integers(len(self._told_by_lines))]
        return _drifted(
            (source if shares_place and rng.random() < 0.5 else other).shape, rng, _SHAPE_DRIFT_BELS
        )

    def draw(self, index: int, rng: np.random.Generator) -> Example:
        source = self.by_class[index][rng.integers(len(self.by_class[index]))]
        defect, kind = self.places[index], rng.random()
        if kind < _RECORDED or (index != self._healthy and not defect):
            return self._recorded(source, rng)
        fainter = defect and kind < _RECORDED + _FAINTER and clarity(source.reading, defect)
        return self._made(source, defect, rng, fainter=bool(fainter))

    def _cropped(self, source: Stretch, rng: np.random.Generator) -> Samples:
        have = source.envelopes.shape[1]
        points = min(
            have, round(between(rng, self._tracking.least_turns, self._tracking.most_turns) * self._points)
        )
        start = rng.integers(have - points + 1)
        return source.envelopes[:, start : start + points]

    def _recorded(self, source: Stretch, rng: np.random.Generator) -> Example:
        stated = _scaled(self._tracking.orders, 1 + rng.uniform(-0.015, 0.015))
        shape = self._shape(source, rng, recorded=True)
        reading = read_lines(self._cropped(source, rng), self._points, stated, shape)
        return Example(reading, source.span.class_index, (source.rpm,))

    def _sound_rig(self, rpm: float, points: int, rng: np.random.Generator) -> tuple[Stretch | None, Samples]:
        """A healthy stretch of the nearest speed, and `points` of its envelopes, pieced if need be."""
        if self._healthy is None:
            return None, rng.standard_exponential((len(BANDS), points), np.float32)
        healthy = self.by_class[self._healthy]
        distances = np.abs(np.log([stretch.rpm / rpm for stretch in healthy]))
        stretch = healthy[rng.choice(np.flatnonzero(distances <= distances.min() + 0.02))]
        have = stretch.envelopes.shape[1]
        if have >= points:
            start = rng.integers(have - points + 1)
            return stretch, stretch.envelopes[:, start : start + points]
        # Pieces of uneven length: a repeat would comb the spectrum.
        length = have // 8
        starts = rng.integers(have - length, size=points // length + 1)
        return stretch, np.concatenate([stretch.envelopes[:, n : n + length] for n in starts], 1)[:, :points]

    def _made(
        self, source: Stretch, defect: Defect | None, rng: np.random.Generator, *, fainter: bool
    ) -> Example:
        orders, speed = self._tracking.orders, 1.0
        recorded = self._cropped(source, rng)
        points = recorded.shape[1]
        if not fainter:
            points = round(between(rng, self._tracking.least_turns, self._tracking.most_turns) * self._points)
            if rng.random() < 0.4:
                orders = random_orders(rng, orders)
            speed += np.clip(rng.normal(0, 0.012), -0.025, 0.025)
        true = _scaled(orders, speed)
        if (
            not fainter and "outer" in true
        ):  # the cage's slip moves the two races' lines in opposite directions
            drift = rng.normal(0, 0.006)
            true = {
                d: o - drift * true["outer"] if d == "inner" else o * (1 + drift) for d, o in true.items()
            }
        rig, envelopes = self._sound_rig(source.rpm, points, rng)
        sounds = Sounds(rng, points, self._points)
        gain = 1 + sounds.background(true, speed, shaft=self._shaft_is_noise)
        shape = self._shape(source, rng, recorded=False)
        rpms = (source.rpm, rig.rpm if rig else source.rpm)

        def read(strikes: Samples | float) -> Example:
            reading = read_lines(envelopes * (gain + strikes), self._points, orders, shape)
            return Example(reading, source.span.class_index, rpms)

        if defect is None:
            # Sound bearings strike too, faintly. Only how deep the envelope swings tells them from a defect.
            faint = list(true)[rng.integers(min(2, len(true)))]
            if rng.random() < _FAINT_STRIKES:
                example = read(sounds.in_bands(sounds.strikes(faint, true), between(rng, 0.05, 0.3)))
                if not clarity(example.reading, faint, _SOUND_DEPTH):
                    return example
            return read(0.0)

        strikes = recorded if fainter else sounds.in_bands(sounds.strikes(defect, true), 1)
        strength = between(rng, _FAINTEST, _LOUDEST)
        # A fault too faint to see would teach the network to call healthy sound faulty.
        for _ in range(3):
            if clarity((example := read(strength * strikes)).reading, defect):
                return example
            strength *= 2
        return self._recorded(source, rng)


def _scaled(orders: Orders, factor: float) -> Orders:
    return {defect: order * factor for defect, order in orders.items()}


def _drifted(shape: Samples, rng: np.random.Generator, bels: float) -> Samples:
    change = (rng.normal(0, 1, SHAPE_SIZE) + np.cumsum(rng.normal(0, 0.6, SHAPE_SIZE))) * rng.uniform(0, bels)
    drifted: Samples = (shape + change - change.mean()).astype(np.float32)
    return drifted
