"""What a diagnosis says."""

from typing import Any, Literal

import msgspec

from ccqnet.bearing import Defect
from ccqnet.block import Samples
from ccqnet.dsp.envelope import Band

PLACES: dict[Defect, str] = {"inner": "inner race", "outer": "outer race", "ball": "ball", "cage": "cage"}


class Evidence(msgspec.Struct, frozen=True, kw_only=True):
    """What was found where one defect would show."""

    expected_hz: float
    found_hz: float
    harmonics: tuple[int, ...]  # those that stand out of the noise; 1 is the defect's own frequency
    level_db: float  # of the highest of them, above the floor
    probability: float  # that these lines come from damage


class Spectrum(msgspec.Struct, frozen=True):
    hz: Samples
    level_db: Samples  # above the floor
    band_hz: Band  # whose envelope it is


class Finding(msgspec.Struct, frozen=True, kw_only=True):
    finding: Literal["healthy", "inner", "outer", "ball", "cage", "undecided"]
    # Whether the bearing is damaged, be the place known or not. None where the signal does not tell.
    damaged: bool | None = None
    confidence: float  # 0 when `damaged` is None
    sentence: str
    # True when something surely strikes at a steady rate, even if the finding cannot say what.
    strikes: bool = False
    rpm: float | None = None  # refined, if `speed_confirmed`
    speed_confirmed: bool = False
    evidence: dict[Defect, Evidence] = {}
    spectrum: Spectrum | None = None

    @property
    def band_hz(self) -> Band | None:
        return None if self.spectrum is None else self.spectrum.band_hz

    def as_json(self) -> dict[str, Any]:
        """What `ccqnet diagnose --json` writes."""
        return {
            "finding": self.finding,
            "damaged": self.damaged,
            "confidence": round(self.confidence, 4),
            "sentence": self.sentence,
            "strikes": self.strikes,
            "rpm": self.rpm and round(self.rpm, 1),
            "speed_confirmed": self.speed_confirmed,
            "band_hz": self.band_hz and [round(hz) for hz in self.band_hz],
            "evidence": {
                name: {
                    "expected_hz": round(lines.expected_hz, 2),
                    "found_hz": round(lines.found_hz, 2),
                    "harmonics": lines.harmonics,
                    "level_db": round(lines.level_db, 1),
                    "probability": round(lines.probability, 4),
                }
                for name, lines in self.evidence.items()
            },
        }
