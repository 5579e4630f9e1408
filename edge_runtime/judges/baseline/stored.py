"""The baseline file."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta

from ccqnet.card import ModelCard
from ccqnet.dsp.bands import band_edges_hz
from ccqnet.dsp.orders import CELLS
from ccqnet.edge_runtime.judges.baseline.axes import Axis, text_of_axis
from ccqnet.errors import ModelError
from ccqnet.files import write_atomically
from ccqnet.text_decoding import decode_text

# A baseline is of format 2 if its states have speeds, which a reader of format 1 would overlook.
BASELINE_FORMAT = 2
MAX_STATES = 32
MAX_STATES_BY_SPEED = 96
LEAST_RATE_HZ = 1000.0
_MAX_BYTES = 1 << 22
_LEARN_AGAIN = "learn it again with `ccqnet baseline`"

_Spread = tuple[Annotated[float, Meta(ge=0, le=1000)], ...]


class State(msgspec.Struct, frozen=True, kw_only=True, omit_defaults=True):
    """One way of running, such as a speed. Each tuple holds the level, the impulsiveness, then the bands."""

    seconds: float
    mean_db: tuple[Annotated[float, Meta(ge=-1000, le=1000)], ...]
    scatter_db: _Spread  # from one window to the next
    wander_db: _Spread  # over the time of learning
    rpm: Annotated[float, Meta(gt=0, le=1e6)] | None = None
    # The power in each of `CELL_EDGES_HZ`, in which the shaft's lines are read once the speed is known.
    spectrum_db: tuple[Annotated[int, Meta(ge=-1000, le=1000)], ...] = ()


class TriedModel(msgspec.Struct, frozen=True, kw_only=True):
    name: str
    fingerprint: str
    # It knew this rig's healthy signal as healthy and familiar, and so may name a departure.
    at_home: bool


class Baseline(msgspec.Struct, frozen=True, kw_only=True):
    baseline_format: int = 1
    learnt: str  # UTC, RFC 3339
    rate_hz: Annotated[float, Meta(ge=LEAST_RATE_HZ, le=1e7)]
    unit: str | None
    window_s: Annotated[float, Meta(gt=0, le=1000)]
    stopped_below: Annotated[float, Meta(ge=0)] | None
    model: TriedModel | None
    states: Annotated[tuple[State, ...], Meta(min_length=1, max_length=MAX_STATES_BY_SPEED)]

    def __post_init__(self) -> None:
        # The level and the impulsiveness, and two bands fewer than there are edges.
        size = len(band_edges_hz(self.rate_hz))
        if any(len(part) != size for s in self.states for part in (s.mean_db, s.scatter_db, s.wander_db)):
            raise ValueError("its bands do not fit its rate")
        if any(len(state.spectrum_db) not in (0, CELLS) for state in self.states):
            raise ValueError("a spectrum is cut short")


def format_of(states: Sequence[State]) -> int:
    return 1 if len(states) <= MAX_STATES and all(state.rpm is None for state in states) else BASELINE_FORMAT


def fingerprint(card: ModelCard) -> str:
    """Tells one trained model from another, whatever its file is called."""
    facts = (card.name, card.labels, card.healthy_label, card.rate_hz, card.thresholds, card.provenance)
    return hashlib.sha256(msgspec.json.encode(facts, order="sorted")).hexdigest()[:16]


def save_baseline(baseline: Baseline, path: Path) -> None:
    write_atomically(path, msgspec.json.format(msgspec.json.encode(baseline), indent=0) + b"\n")


def load_baseline(path: Path, axis: Axis | None = None) -> Baseline:
    if not path.is_file():
        raise ModelError(f"{path}: no such baseline file; make one with `ccqnet baseline`")
    try:
        with path.open("rb") as file:
            content = file.read(_MAX_BYTES)
    except OSError as error:
        raise ModelError(f"{path}: cannot be read ({error.strerror}); check its permissions") from error
    if b"baseline_format" not in content.replace(b"\0", b""):
        raise ModelError(f"{path}: is not a baseline; make one with `ccqnet baseline`")
    text = decode_text(content, str(path))
    try:
        text = text_of_axis(text, axis or Axis(), path)
        version = msgspec.json.decode(text, type=dict).get("baseline_format")
        if isinstance(version, int) and not 1 <= version <= BASELINE_FORMAT:
            raise ModelError(
                f"{path}: has baseline format {version!r}, and this ccqnet reads formats 1 and 2; "
                f"upgrade ccqnet, or {_LEARN_AGAIN}"
            )
        return msgspec.json.decode(text, type=Baseline)
    except (msgspec.DecodeError, RecursionError) as error:
        raise ModelError(f"{path}: is damaged ({error}); {_LEARN_AGAIN}") from error
