"""Takes one stretch of signal to a finding with its evidence."""

import msgspec
import numpy as np

from ccqnet.bearing import RACES, Orders
from ccqnet.block import Samples
from ccqnet.dsp.clipping import is_clipped
from ccqnet.dsp.fft_length import fast_length
from ccqnet.dsp.resample import resample
from ccqnet.dsp.survey import Floats, Survey, at_stated_speed, is_whole, survey
from ccqnet.dsp.wrapping import WRAP_ADVICE, wraps
from ccqnet.edge_runtime.judges.diagnosis import clear, faint
from ccqnet.edge_runtime.judges.diagnosis.finding import Evidence, Finding, Spectrum
from ccqnet.edge_runtime.judges.diagnosis.inquiry import Answer, Inquiry
from ccqnet.edge_runtime.judges.diagnosis.odds import FITTED, Case, Odds
from ccqnet.edge_runtime.judges.diagnosis.wording import undecided

MIN_TURNS = 16
MIN_SAMPLES = 1024
# Samples a second, for each strike a second, below which no band is wide enough to show two harmonics.
RATE_PER_STRIKE_HZ = 8

_MOST_CONFIDENCE = 0.99  # a few rigs can vouch for no more
_SMALL_BEARING_ORDER = 5.0
_MAX_RATE_HZ = 32_000.0
_SUFFICIENT_RATE_HZ = 12_000.0
_RINGING_RATE_HZ = 3_000.0


def needed_rate_hz(orders: Orders, rpm: float) -> float:
    return RATE_PER_STRIKE_HZ * max(orders.values(), default=_SMALL_BEARING_ORDER) * rpm / 60


def diagnose_stretch(
    samples: Samples,
    rate_hz: float,
    orders: Orders,
    rpm: float,
    turns: Floats | None,
    sample_budget: int,
    odds: Odds = FITTED,
) -> Finding:
    """The finding for finite samples [n] or [axes, n] without a gap. No `orders` mean an unknown bearing.

    `turns` is the shaft's angle, from a tachometer.
    """
    axes = [axis for axis in np.atleast_2d(samples) if axis.min() < axis.max()]
    if not axes:
        return undecided("the signal is flat; check the sensor")
    # Each wrap is a false strike.
    if not (axes := [axis for axis in axes if not wraps(axis)]):
        return undecided(WRAP_ADVICE)
    found = survey_stretch(axes, rate_hz, orders, rpm, turns, sample_budget)
    finding = _with_evidence(*_answer(found, orders, odds))
    if finding.finding != "healthy":
        return finding
    if rate_hz < _RINGING_RATE_HZ:
        doubt = f"no lines, but {rate_hz:g} samples/s is too few to hear a bearing ring"
    elif all(map(is_clipped, axes)):
        doubt = "the signal is clipped, which hides strikes; widen the sensor's range"
    else:
        return finding
    sentence = undecided(doubt).sentence
    return msgspec.structs.replace(
        finding, finding="undecided", damaged=None, confidence=0.0, sentence=sentence
    )


def survey_stretch(
    axes: list[Samples], rate_hz: float, orders: Orders, rpm: float, turns: Floats | None, sample_budget: int
) -> Survey:
    """A long stretch is resampled towards `sample_budget` samples an axis, which bounds the time taken."""
    affordable_hz = min(_MAX_RATE_HZ, max(_SUFFICIENT_RATE_HZ, sample_budget * rate_hz / len(axes[0])))
    working_hz = min(rate_hz, max(affordable_hz, 2 * needed_rate_hz(orders, rpm)))
    samples = np.stack([resample(axis / np.abs(axis).max(), rate_hz, working_hz) for axis in axes])
    count = fast_length(samples.shape[1])
    if turns is not None:
        kept = np.linspace(1 - count / samples.shape[1], 1, len(turns))
        turns = np.interp(kept, np.linspace(0, 1, len(turns)), turns)
        rpm = float(turns[-1] - turns[0]) * 60 * working_hz / count
    return survey(samples[:, -count:], working_hz, rpm, orders, turns)


def _answer(found: Survey, orders: Orders, odds: Odds) -> tuple[Inquiry, Answer]:
    """Asks in turn: does something strike, where, and if nothing does, is there ground to say healthy?"""
    inquiry = Inquiry(found, orders, odds)
    if answer := clear.at_a_defect(inquiry):
        return inquiry, answer
    if orders and inquiry.stranger.is_sure() and abs(found.turns / found.stated_turns - 1) > 0.005:
        # Another shaft's lines may have passed for this shaft's.
        again = Inquiry(at_stated_speed(found), orders, odds)
        if (answer := clear.at_a_defect(again)) and answer[1].defect in RACES:
            # Whole multiples of either speed are the shaft's, or the pulses of its drive.
            strikes = answer[1].order * found.stated_turns
            if not any(is_whole(strikes / turns, 0.005) for turns in (found.turns, found.stated_turns)):
                return again, answer
    for question in (clear.at_another_rate, clear.with_the_machine, faint.irregular, faint.doubt):
        if answer := question(inquiry):
            return inquiry, answer
    return inquiry, faint.healthy(inquiry)


def _with_evidence(inquiry: Inquiry, answer: Answer) -> Finding:
    (finding, shown), found = answer, inquiry.found
    envelopes, view = found.envelopes, shown.best.view
    return msgspec.structs.replace(
        finding,
        confidence=min(finding.confidence, _MOST_CONFIDENCE),
        rpm=60 * found.shaft_hz,
        speed_confirmed=found.speed_confirmed,
        evidence={
            defect: _evidence(found, case, inquiry.orders.get(defect, case.suspect.order))
            for case in inquiry.cases
            if (defect := case.suspect.defect)
        },
        spectrum=Spectrum(
            np.arange(found.ratios.shape[1], dtype=np.float32) / envelopes.duration_s,
            10 * np.log10(found.ratios[view] + 1e-3),
            envelopes.views[view].band_hz,
        ),
    )


def _evidence(found: Survey, case: Case, order: float) -> Evidence:
    series = case.suspect.best
    return Evidence(
        expected_hz=order * found.shaft_hz,
        found_hz=case.suspect.order * found.shaft_hz,
        harmonics=tuple((np.flatnonzero(series.present) + 1).tolist()),
        level_db=float(series.levels_db.max()),
        probability=case.probability,
    )
