"""An order-tracked model as a judge: each window gets the answer on the shaft's latest turns."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ccqnet.bearing import Orders
from ccqnet.block import Samples
from ccqnet.card import WINDOW
from ccqnet.dsp.bands import STOPPED_BELOW
from ccqnet.dsp.order_envelope import order_envelopes
from ccqnet.dsp.order_lines import least_rate_hz, points_for, read_lines
from ccqnet.dsp.resample import resample
from ccqnet.edge_runtime.judges.classifier import Classifier
from ccqnet.edge_runtime.judges.contract import LEARNING, STOPPED, Judge, Setup
from ccqnet.edge_runtime.judges.model.judge import ModelOpinion, opinion_of
from ccqnet.edge_runtime.windows.buffer import Unbroken
from ccqnet.edge_runtime.windows.measures import RMS
from ccqnet.edge_runtime.windows.shaft import MAX_RPM, MIN_RPM
from ccqnet.edge_runtime.windows.windows import AT_REST, MACHINE, Batch, Windows
from ccqnet.errors import ConfigError

# A new reading is taken when this share of the stretch is new, but no sooner than this.
_RENEWED, _SOONEST_S = 0.25, 0.25
# A speed that has moved further starts the stretch anew. Pulses let the envelope follow the shaft.
_STEADY, _STEADY_WITH_PULSES = 0.02, 0.1


class TrackedJudge(Judge):
    """`orders` are those of the channel's bearing. Where it gives none, the model's own stand in."""

    def __init__(self, classifier: Classifier, setup: Setup, orders: Orders) -> None:
        assert classifier.card.tracking
        self.classifier, self._setup, self._tracking = classifier, setup, classifier.card.tracking.on(orders)
        self._orders = self._tracking.orders
        self._signal = Unbroken()
        self._since_s = self._due_s = self._rpm = 0.0
        self._answer: Samples | None = None  # the probabilities, then the novelty

    @classmethod
    def judge(cls, judges: Sequence["TrackedJudge"], batch: Batch) -> ModelOpinion:
        card = judges[0].classifier.card
        quiet = (batch.sound != MACHINE) & (
            batch.measures[:, RMS] < card.thresholds.get(STOPPED_BELOW, math.inf)
        )
        # A defect's strikes are what clips first, so clipping is no reason to start again.
        breaks = (quiet | (batch.sound >= AT_REST)) & (np.array(batch.quality) != "clipped")
        answers = np.full((len(batch), len(card.labels) + 1), np.nan, np.float32)
        waiting = [""] * len(batch)
        for judge, windows, rows in zip(judges, batch.runs, batch.rows, strict=True):
            waiting[rows] = judge._follow(
                windows, judge._speeds(batch, rows), breaks[rows].tolist(), answers[rows]
            )
        opinion = opinion_of(card, batch, answers[:, :-1], answers[:, -1])
        opinion.says[np.array(waiting, bool) & (opinion.says != STOPPED)] = LEARNING
        return replace(
            opinion,
            evidence=lambda row: (
                f"the model waits for {waiting[row]}" if waiting[row] else opinion.evidence(row)
            ),
        )

    def _speeds(self, batch: Batch, rows: slice) -> list[float]:
        """Of each window, or NaN. A stated speed is taken as in training, unless it is said to vary."""
        shaft = self._setup.shaft
        if not shaft.settings.rpm_range:
            return [math.nan if shaft.given_rpm is None else shaft.given_rpm] * (rows.stop - rows.start)
        written = shaft.given_rpm != shaft.settings.rpm
        pairs = zip(batch.rpm[rows], batch.measured[rows], strict=True)
        return [rpm if measured or written else math.nan for rpm, measured in pairs]

    def _follow(self, windows: Windows, rpms: list[float], breaks: list[bool], answers: Samples) -> list[str]:
        """Fill in `answers`. For each window, say what the model still waits for, if anything."""
        block = windows.fresh_until(windows.fresh_index, windows.start_s[-1] + windows.duration_s)
        block = replace(block, samples=np.nan_to_num(block.samples, posinf=0, neginf=0))
        kept_s = self._stretch_s(min((rpm for rpm in rpms if rpm >= MIN_RPM), default=MAX_RPM))
        if not self._signal.add(block, kept_s + len(block.samples) / block.rate_hz):
            self._rpm = 0.0
        steady = _STEADY_WITH_PULSES if self._setup.shaft.settings.counts_turns else _STEADY
        waiting = []
        for answer, start_s, rpm, broken in zip(answers, windows.start_s, rpms, breaks, strict=True):
            end_s = start_s + windows.duration_s
            if obstacle := self._obstacle(rpm, windows.rate_hz):
                self._rpm = 0.0
                waiting.append(obstacle)
                continue
            if broken or abs(rpm - self._rpm) > steady * rpm:
                self._restart(end_s if broken else start_s, rpm)
            elif end_s >= self._due_s:
                length_s = min(end_s - self._since_s, self._stretch_s(rpm))
                early = self._setup.shaft.stagger if self._answer is None else 0.0
                self._due_s = end_s + (1 - early) * max(_SOONEST_S, _RENEWED * length_s)
                self._answer = self._read(end_s - length_s, end_s, rpm)
            if self._answer is None:
                waiting.append(f"{self._tracking.least_turns:g} turns at a steady speed")
            else:
                answer[:] = self._answer
                waiting.append("")
        return waiting

    def _stretch_s(self, rpm: float) -> float:
        return max(self._tracking.seconds_at(rpm), WINDOW / self._tracking.rate_hz)

    def _restart(self, at_s: float, rpm: float) -> None:
        self._since_s, self._rpm, self._answer = at_s, rpm, None
        self._due_s = at_s + max(self._tracking.least_turns * 60 / rpm, WINDOW / self._tracking.rate_hz)

    def _obstacle(self, rpm: float, rate_hz: float) -> str | None:
        """What keeps it from reading. Outside the daemon, what it would wait for in vain is an error."""
        setup, name = self._setup, self.classifier.name
        if math.isnan(rpm):
            if setup.shaft.settings.tachometer is not None:
                return "a steady signal from the tachometer"
            if setup.shaft.settings.rpm_range:
                return "the shaft's speed to show in the vibration"
            if not setup.state_dir:
                raise ConfigError(f"{setup.channel}: the model '{name}' needs the shaft's speed; give --rpm")
            advice = "the shaft's speed; give rpm or a tachometer, or write the speed from SCADA"
            setup.say("model", f"the model '{name}' waits for {advice}")
            return advice
        if rpm < MIN_RPM:
            return f"the shaft to turn at {MIN_RPM:g} rpm or more"
        if min(rate_hz, self._tracking.rate_hz) < (needed_hz := least_rate_hz(self._orders, rpm)):
            advice = f"a lower speed; this one takes {needed_hz:.0f} samples/s, in the signal and in training"
            if not setup.state_dir:
                raise ConfigError(f"{setup.channel}: at {rpm:g} rpm the model '{name}' needs {advice}")
            return advice
        return None

    def _read(self, start_s: float, end_s: float, rpm: float) -> Samples | None:
        turns = np.array([0, (end_s - start_s) * rpm / 60])
        if self._setup.shaft.settings.counts_turns:
            start_s, end_s, counted = self._setup.shaft.turns(start_s, end_s)
            if counted is None or counted[-1] - counted[0] < 0.75 * self._tracking.least_turns:
                return None
            turns = counted
        samples, rate_hz = self._signal.between(start_s, end_s), self._signal.rate_hz
        # A slower signal stays as it is: the bands are fractions of the rate, and none may be empty.
        read_hz = min(rate_hz, self._tracking.rate_hz)
        points = points_for(self._orders)
        envelopes, shape = order_envelopes(resample(samples, rate_hz, read_hz), read_hz, turns, points)
        probabilities, novelty = self.classifier.predict(
            read_lines(envelopes, points, self._orders, shape).reshape(1, -1)
        )
        return np.append(probabilities, novelty)
