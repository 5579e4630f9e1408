"""One channel's baseline through its life: loaded, or learnt at the first start, and never changed after."""

import hashlib
import re
import threading
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ccqnet.card import ModelCard
from ccqnet.edge_runtime.common.events import Kind
from ccqnet.edge_runtime.common.verdict import Quality
from ccqnet.edge_runtime.judges.baseline.comparison import Comparison
from ccqnet.edge_runtime.judges.baseline.learning import LEAST_WINDOWS, Learner, summary
from ccqnet.edge_runtime.judges.baseline.settings import BaselineSettings
from ccqnet.edge_runtime.judges.baseline.stored import Baseline, fingerprint, load_baseline, save_baseline
from ccqnet.edge_runtime.windows.windows import Windows
from ccqnet.errors import CcqnetError, ModelError

# One failure may be a run-up. After this many, the channel must not seem to be in good hands.
_FAILURES_TO_ALARM = 2


def windows_from(windows: Windows, first: int) -> Windows:
    """The run without its `first` windows."""
    if not first:
        return windows
    names = ("raw", "start_s", "measures", "probabilities", "novelty")
    cut = {name: part[first:] for name in names if (part := getattr(windows, name)) is not None}
    return replace(windows, after_gap=False, **cut)


def learnt_path(state_dir: Path, channel: str) -> Path:
    """A file name for any channel, and a different one for each even where letter case is ignored."""
    name = re.sub(r"[^a-z0-9_-]", "_", channel.lower())[:64]
    if name != channel:
        name += "-" + hashlib.sha256(channel.encode(errors="replace")).hexdigest()[:8]
    return state_dir / f"baseline-{name}.json"


class Keeper:
    """`say` takes the kind and the text of what the user should know, from any thread."""

    def __init__(
        self,
        channel: str,
        card: ModelCard | None,
        settings: BaselineSettings,
        stopped_below: float | None,
        state_dir: Path | None,
        say: Callable[[Kind, str], None],
    ) -> None:
        self._settings, self._stopped_below, self._say = settings, stopped_below, say
        self._baseline: Baseline | None = None
        self._learner: Learner | None = None
        self._fitted_to: tuple[float, str | None, float] | None = None
        self._comparison: Comparison | None = None
        self._failures = 0
        # Why the baseline is of no use for the present signal, or cannot be learnt from it.
        self.refusal = ""
        self.model_at_home = False
        if settings.baseline is not None:
            self._path: Path | None = Path(str(settings.baseline).replace("{channel}", channel))
        else:
            self._path = state_dir and learnt_path(state_dir, channel)
        if self._path and (settings.baseline is not None or self._path.exists()):
            self._baseline = load_baseline(self._path)
        else:
            self._learner = Learner(card, stopped_below)
            say(
                "baseline",
                f"learning the baseline from the next {self._learn_s:g} s of running; no verdict yet",
            )
        self.set_card(card)

    @property
    def _learn_s(self) -> float:
        return self._settings.baseline_learn_s or 0.0

    @property
    def learning(self) -> bool:
        return self._learner is not None

    @property
    def progress(self) -> str:
        seconds = self._learner.seconds if self._learner else self._learn_s
        return f"learning the baseline: {seconds:.0f} of {self._learn_s:g} s"

    def set_card(self, card: ModelCard | None) -> None:
        self._card = card
        if self._learner:
            self._learner.set_card(card)
        elif self._baseline:
            tried = self._baseline.model
            same = bool(card and tried and tried.fingerprint == fingerprint(card))
            self.model_at_home = bool(same and tried and tried.at_home)
            if card and not same:
                self._say(
                    "baseline",
                    "the baseline has not tried this model, so the model has no say; "
                    "learn the baseline again with it",
                )

    def learn(self, windows: Windows, qualities: list[Quality]) -> int:
        """Learn from the first of the windows, as many as are still needed.

        Returns how many of them go without a verdict for that: none while there is a `refusal`.
        """
        taken = 0
        while self._learner and taken < len(qualities):
            learner, rest = self._learner, windows_from(windows, taken)
            hop_s = rest.start_s[1] - rest.start_s[0] if len(rest.start_s) > 1 else rest.duration_s
            wanted = max(1, int((self._learn_s - learner.seconds - rest.duration_s) / hop_s))
            try:
                learner.add(rest, qualities[taken : taken + wanted])
                if learner.seconds >= self._learn_s and learner.count >= LEAST_WINDOWS:
                    self._adopt(learner.finish())
            except ModelError as error:
                self._say("baseline", f"cannot learn the baseline, and starts again: {error}")
                self._learner, self._failures = Learner(self._card, self._stopped_below), self._failures + 1
                if self._failures >= _FAILURES_TO_ALARM:
                    self.refusal = f"the machine is not watched, as its baseline cannot be learnt: {error}"
            taken += wanted
        return 0 if self.refusal else min(taken, len(qualities))

    def _adopt(self, baseline: Baseline) -> None:
        self._baseline, self._learner, self.refusal = baseline, None, ""
        self.set_card(self._card)
        kept = f"; kept in {self._path}" if self._path else ""
        self._say("baseline", f"learnt the baseline: {summary(baseline)}{kept}")
        if self._path:
            # The daemon's loop must never wait for a disk. The process does wait for this thread as it ends.
            threading.Thread(target=self._save, args=(baseline, self._path), name="save baseline").start()

    def _save(self, baseline: Baseline, path: Path) -> None:
        try:
            save_baseline(baseline, path)
        except CcqnetError as error:
            self._say("storage_fault", f"the baseline will be lost at the next start: {error}")

    def comparison(self, windows: Windows) -> Comparison | None:
        """None while learning, and for a signal that the baseline does not fit."""
        signal = windows.rate_hz, windows.unit, windows.duration_s
        if self._baseline and signal != self._fitted_to:
            self._fitted_to, self._comparison, self.refusal = signal, None, ""
            try:
                self._comparison = Comparison(self._baseline, *signal, self._settings.baseline_tolerance)
            except ModelError as error:
                self.refusal = f"{self._path}: {error}" if self._path else str(error)
            for caveat in self._comparison.caveats if self._comparison else [self.refusal]:
                self._say("baseline", caveat)
        return self._comparison
