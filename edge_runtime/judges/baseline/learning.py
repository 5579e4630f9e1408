"""Gathers sound windows of healthy running, and makes a baseline of them."""

import math
from collections import Counter
from datetime import datetime, timezone

import numpy as np
from msgspec.structs import replace
from numpy.typing import NDArray

from ccqnet.block import Samples
from ccqnet.card import ModelCard
from ccqnet.edge_runtime.common.verdict import Quality
from ccqnet.edge_runtime.judges.baseline.comparison import Features, comparable_rates
from ccqnet.edge_runtime.judges.baseline.spectra import LONGEST_S, SpectrumListener
from ccqnet.edge_runtime.judges.baseline.speeds import LearntSpeeds
from ccqnet.edge_runtime.judges.baseline.states import SPELL_WINDOWS, find_states
from ccqnet.edge_runtime.judges.baseline.stored import (
    LEAST_RATE_HZ,
    MAX_STATES_BY_SPEED,
    Baseline,
    TriedModel,
    fingerprint,
    format_of,
)
from ccqnet.edge_runtime.windows.measures import LEVEL_DB
from ccqnet.edge_runtime.windows.recent import Recent
from ccqnet.edge_runtime.windows.windows import Batch, Windows
from ccqnet.errors import ModelError

LEAST_S = 2.0  # of which the windows may leave a tenth over
LEAST_WINDOWS = 2 * SPELL_WINDOWS
_MOST_OVERLAP = 0.8  # of windows; closer ones add memory and no knowledge
_AT_HOME_SHARE = 0.9
_STEADY_SHARE = 0.5


class Learner:
    def __init__(self, card: ModelCard | None, stopped_below: float | None) -> None:
        self.seconds = 0.0
        self.rejected: Counter[Quality] = Counter()
        self.count = 0
        self._stopped_below = stopped_below
        self._features: list[Features] = []
        self._signal: tuple[float, str | None, float] | None = None  # rate, unit and window
        self._until_s = -math.inf
        self._speeds = LearntSpeeds()
        self._recent = Recent(LONGEST_S)
        self._listener = SpectrumListener(self._recent)
        # Each with the number of the window that it ends at, and its length in seconds.
        self._spectra: list[tuple[int, float, Samples]] = []
        self.set_card(card)

    def set_card(self, card: ModelCard | None) -> None:
        self._card, self._tried, self._known = card, 0, 0

    def add(self, batch: Batch, run: int, qualities: list[Quality], first: int = 0) -> None:
        """Take those of a run's windows, from its `first` on, whose quality is "ok".

        Raises `ModelError` if the rate or the unit is no use.
        """
        windows = batch.runs[run]
        self._check_signal(windows)
        if windows.after_gap and not first:
            self._until_s = -math.inf
            self._speeds.end_stretch()
            self._listener.start_at(windows.start_s[0])
        if not first:
            self._recent.hear(windows)
        kept: list[int] = []
        offset = batch.rows[run].start
        for index, quality in enumerate(qualities, first):
            start_s = windows.start_s[index]
            new_s = min(windows.duration_s, start_s + windows.duration_s - self._until_s)
            if new_s < (1 - _MOST_OVERLAP) * windows.duration_s:
                continue
            self._until_s = start_s + windows.duration_s
            if quality == "ok":
                self.seconds += new_s
                self._speeds.add(batch.rpm[offset + index], batch.measured[offset + index])
                every_s = min(max(0.25, self.seconds / 200), 2.0)
                if heard := self._listener.spectrum(self._until_s, batch.rpm[offset + index], every_s):
                    self._spectra.append((self.count + len(kept), heard[0], heard[1].astype(np.float32)))
                kept.append(offset + index)
            else:
                self._listener.start_at(self._until_s)
                self.rejected[quality] += 1
        if not kept:
            return
        self.count += len(kept)
        self._features.append(batch.measures[kept, LEVEL_DB:].astype(np.float32))
        if len(self._features) > 256:  # live, each array holds one window, and weighs more than its content
            self._features = [self._gathered()]
        if batch.recognised is not None:
            self._tried += len(kept)
            self._known += int(np.count_nonzero(batch.recognised[kept]))

    def _check_signal(self, windows: Windows) -> None:
        if windows.rate_hz < LEAST_RATE_HZ:
            raise ModelError(
                f"{windows.rate_hz:g} Hz is too slow to hear a bearing; a baseline needs "
                f"{LEAST_RATE_HZ:g} Hz or more"
            )
        rate_hz, unit, window_s = self._signal or (windows.rate_hz, windows.unit, windows.duration_s)
        if not comparable_rates(windows.rate_hz, rate_hz) or windows.unit != unit:
            raise ModelError(
                f"the signal changes from {rate_hz:g} Hz in {unit or 'no stated unit'} to "
                f"{windows.rate_hz:g} Hz in {windows.unit or 'no stated unit'}; a baseline takes one of each"
            )
        self._signal = min(rate_hz, windows.rate_hz), unit, window_s

    def _gathered(self) -> Features:
        # A rate that differs a little may have one more band.
        size = min(part.shape[1] for part in self._features)
        return np.concatenate([part[:, :size] for part in self._features])

    def _spectrum_db(self, windows: NDArray[np.intp]) -> tuple[int, ...]:
        """The mean of the longest spectra that end at one of these windows."""
        own = set(windows.tolist())
        spectra = [(seconds, cells) for number, seconds, cells in self._spectra if number in own]
        if not spectra:
            return ()
        longest_s = max(seconds for seconds, _ in spectra)
        mean = np.mean(
            [cells for seconds, cells in spectra if seconds > 0.7 * longest_s], axis=0, dtype=float
        )
        return tuple(np.round(10 * np.log10(mean + 1e-14 * mean.max() + 1e-60)).astype(int).tolist())

    def finish(self) -> Baseline:
        """Raises `ModelError` if there is too little signal, or it is not steady."""
        if self._signal is None or self.seconds < 0.9 * LEAST_S or self.count < LEAST_WINDOWS:
            raise ModelError(
                f"{self.seconds:.1f} s of sound signal ({self.count} windows) is too little for a baseline, "
                f"which needs {LEAST_S:g} s and {LEAST_WINDOWS} windows; record 30 s or more"
            )
        step_s = self.seconds / self.count
        rpms = self._speeds.all(step_s, self._signal[2])
        found = find_states(self._gathered(), rpms, step_s)
        states = [replace(state, spectrum_db=self._spectrum_db(windows)) for state, windows in found]
        if not states or sum(state.seconds for state in states) < _STEADY_SHARE * step_s * np.count_nonzero(
            rpms
        ):
            raise ModelError("the signal never settles; hold each speed and load for 10 s or more")
        model = None
        if self._card and self._tried:
            at_home = self._known >= _AT_HOME_SHARE * self._tried
            model = TriedModel(name=self._card.name, fingerprint=fingerprint(self._card), at_home=at_home)
        rate_hz, unit, window_s = self._signal
        return Baseline(
            baseline_format=format_of(states),
            learnt=datetime.now(timezone.utc).strftime("%Y-%m-%dT%H:%M:%SZ"),
            rate_hz=rate_hz,
            unit=unit,
            window_s=round(window_s, 5),
            stopped_below=self._stopped_below,
            model=model,
            states=tuple(states),
        )


def joined(old: Baseline, new: Baseline) -> Baseline:
    """What is normal to either. Only the new one, if the old is of another kind of signal."""
    alike = (old.unit, len(old.states[0].mean_db)) == (new.unit, len(new.states[0].mean_db))
    if not (
        alike and comparable_rates(old.rate_hz, new.rate_hz) and abs(old.window_s / new.window_s - 1) < 0.05
    ):
        return new
    model = new.model and replace(new.model, at_home=new.model.at_home and old.model == new.model)
    states = old.states[: MAX_STATES_BY_SPEED - len(new.states)] + new.states
    return replace(new, baseline_format=format_of(states), model=model, states=states)


def summary(baseline: Baseline) -> str:
    """What was learnt, in one sentence."""
    states = sorted(baseline.states, key=lambda state: state.mean_db[0])
    seconds = sum(state.seconds for state in states)
    ends = dict.fromkeys(f"{10 ** (state.mean_db[0] / 20):.3g}" for state in (states[0], states[-1]))
    text = (
        f"{seconds:.0f} s of running in {len(states)} state{'s' * (len(states) > 1)}, "
        f"RMS {' to '.join(ends)}{f' {baseline.unit}' if baseline.unit else ''}"
    )
    if speeds := sorted(state.rpm for state in states if state.rpm):
        text += f", at {' to '.join(dict.fromkeys(f'{rpm:.0f}' for rpm in (speeds[0], speeds[-1])))} rpm"
    if baseline.model is None:
        return text
    role = "is at home here, and will name faults" if baseline.model.at_home else "is foreign, and has no say"
    return f"{text}; the model {role}"
