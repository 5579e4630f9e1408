"""What is known of the speed of a channel's shaft, for every judge that needs it."""

from typing import Annotated

from msgspec import Meta

from ccqnet.block import Block
from ccqnet.dsp.suspects import Floats
from ccqnet.edge_runtime.common.settings import Settings
from ccqnet.edge_runtime.windows.buffer import Unbroken
from ccqnet.edge_runtime.windows.tachometer import shaft_turns
from ccqnet.errors import ConfigError

MIN_RPM, MAX_RPM = 30.0, 100_000.0
_TACHOMETER_EVERY_S = 0.5
# Spans in which pulses are counted: the first that holds enough gives the speed.
_TACHOMETER_SPANS_S = (1.0, 4.0, 10.0)
# Twice what a diagnosis listens to, since the tachometer's blocks may run ahead of the vibration's.
_KEPT_TURNS = 96


class SpeedSettings(Settings, frozen=True, kw_only=True):
    rpm: float | None = None
    # Another channel of the same source. It carries pulses, unless `rpm_per_unit` says that it is a level.
    tachometer: str | int | None = None
    pulses_per_turn: Annotated[float, Meta(gt=0, le=10_000)] = 1.0
    rpm_per_unit: Annotated[float, Meta(gt=0)] | None = None

    @property
    def counts_turns(self) -> bool:
        """Pulses give the shaft's very angle. Any other speed is only a start for the spectrum to refine."""
        return self.tachometer is not None and self.rpm_per_unit is None


class Shaft:
    """`set_speed` and reading are safe from any thread. All else belongs to the thread that feeds it."""

    def __init__(self, settings: SpeedSettings) -> None:
        self.settings = settings
        # From the config, the tachometer or SCADA. None if unknown, 0 at rest.
        self.given_rpm = settings.rpm
        # A given speed, and what the spectrum showed the true one to be.
        self.refined: tuple[float, float] | None = None
        self._pulses, self._read_s = Unbroken(), 0.0

    @property
    def rpm(self) -> float | None:
        """The best figure there is. None if unknown, 0 at rest."""
        given, refined = self.given_rpm, self.refined
        return refined[1] if given and refined and self.is_steady(refined[0]) else given

    def is_steady(self, earlier_rpm: float) -> bool:
        """Whether the speed is near enough to an earlier one for the signal of both to be judged together."""
        rpm = self.given_rpm or 0.0
        # Pulses let an analysis follow the shaft.
        return abs(rpm - earlier_rpm) <= (0.1 if self.settings.counts_turns else 0.02) * rpm

    def set_speed(self, rpm: float) -> None:
        if self.settings.tachometer is not None:
            raise ConfigError("this channel takes its speed from a tachometer; remove that key to set it")
        if not 0 <= rpm <= MAX_RPM:
            raise ConfigError(f"a speed of {rpm:g} rpm is out of range; give 0 (at rest) to {MAX_RPM:g}")
        self.given_rpm = float(rpm)

    def feed_tachometer(self, block: Block) -> None:
        """Take the tachometer's next block, before or after the vibration's block of the same time."""
        pulses = self._pulses
        turn_s = 60 / max(self.given_rpm or MAX_RPM, MIN_RPM)
        pulses.add(block, max(_KEPT_TURNS * turn_s, _TACHOMETER_SPANS_S[-1]))
        if abs(pulses.end_s - self._read_s) < _TACHOMETER_EVERY_S:
            return
        self._read_s, rpm = pulses.end_s, None
        for span_s in _TACHOMETER_SPANS_S:
            start_s, end_s, turns = self.turns(pulses.end_s - span_s, pulses.end_s)
            if turns is not None and (rpm := float(turns[-1]) * 60 / (end_s - start_s)):
                break
        self.given_rpm = rpm

    def turns(self, start_s: float, end_s: float) -> tuple[float, float, Floats | None]:
        """The part of that span which the tachometer covers, and the shaft's angle over it."""
        pulses = self._pulses
        start_s, end_s = max(start_s, pulses.end_s - pulses.duration_s), min(end_s, pulses.end_s)
        settings = self.settings
        samples = pulses.between(start_s, end_s)
        turns = shaft_turns(samples, pulses.rate_hz, settings.pulses_per_turn, settings.rpm_per_unit)
        return start_s, end_s, turns
