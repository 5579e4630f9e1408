"""Scores the diagnosis beside a plain envelope rule, with each rig left out of the fit in turn.

python -m benchmarks.diagnosis [--data ../shared/data] [--scenes 500] [--network OTHER.onnx]
"""

import argparse
import time
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
from rich.progress import track

from benchmarks.diagnosis_fit import examples_of, fit, survey_of
from benchmarks.diagnosis_trials import Trial, altered, recorded, simulated
from ccqnet.bearing import RACES, EstimatedOrders
from ccqnet.dsp.envelope import noise_floor
from ccqnet.dsp.fft_length import fast_length, padded_length
from ccqnet.edge_runtime.judges.classifier import Classifier
from ccqnet.edge_runtime.judges.diagnosis import Diagnoser, DiagnosisSettings, Finding
from ccqnet.edge_runtime.judges.diagnosis.judgement import diagnose_stretch
from ccqnet.edge_runtime.judges.diagnosis.odds import FITTED, Odds
from ccqnet.edge_runtime.judges.diagnosis.stretches import SAMPLE_BUDGET
from ccqnet.recording import Recording
from ccqnet.simulation import SimulatedBearing
from ccqnet.training.diagnosis_rigs import FITTING_SEED, TEST_SEED

OUTCOMES = ("right", "damaged, no place", "undecided", "called healthy", "wrong defect")
_PLAIN_BANDS = [(0.02, 0.125), (0.125, 0.25), (0.25, 0.5), (0.5, 0.75), (0.75, 1), (0.5, 1), (0.05, 1)]
_PLAIN_WEIGHTS = np.array([0.35, 0.25, 0.2, 0.1, 0.1])


def plain_finding(trial: Trial) -> str:
    """4 s in seven bands, raw and pre-whitened: the race whose five harmonics stand highest within 2.5 %
    of the stated rate, if their mean of log(1 + power / median) passes 3.5."""
    samples = trial.samples[: fast_length(min(len(trial.samples), round(4 * trial.rate_hz)))]
    raw, turns = np.fft.rfft(samples - samples.mean()), trial.rpm / 60 * len(samples) / trial.rate_hz
    bins = round(5.3 * turns * trial.orders["inner"])
    scores = dict.fromkeys(RACES, 0.0)
    for spectrum in (raw, raw / (np.abs(raw) + 1e-30)):
        for low, high in _PLAIN_BANDS:
            band = spectrum[round(low * len(raw)) : round(high * len(raw))]
            envelope = np.abs(np.fft.ifft(band, padded_length(max(len(band), 2 * bins))))
            power = np.abs(np.fft.rfft((envelope - envelope.mean()) * np.hanning(len(envelope)))[:bins]) ** 2
            levels = np.log1p(power / (np.log(2) * noise_floor(power, round(2 * turns))))
            for race in RACES:
                places = np.outer(np.linspace(0.975, 1.025, 401), range(1, 6)) * trial.orders[race] * turns
                scores[race] = max(scores[race], (levels[places.round().astype(int)] @ _PLAIN_WEIGHTS).max())
    best = max(RACES, key=scores.__getitem__)
    return best if scores[best] > 3.5 else "healthy"


def outcome(finding: str, damaged: bool | None, truth: str) -> str:
    if finding == truth:
        return "right"
    if finding == "undecided" and not (damaged and truth == "healthy"):
        return "damaged, no place" if damaged else "undecided"
    return "called healthy" if finding == "healthy" else "wrong defect"


def diagnosed(trial: Trial, odds: Odds) -> Finding:
    return diagnose_stretch(trial.samples, trial.rate_hz, trial.orders, trial.rpm, None, SAMPLE_BUDGET, odds)


def real_trials(data: Path) -> Iterator[Trial]:
    for trial in recorded(data):
        yield trial
        yield from altered(trial)


def print_scores(data: Path, scenes: int, network: Classifier | None) -> None:
    real = list(real_trials(data))
    fitting = track(
        [*real, *simulated(range(FITTING_SEED, FITTING_SEED + scenes))], "fitting", transient=True
    )
    examples = [example for trial in fitting for example in examples_of(trial, survey_of(trial), network)]
    print(f"Fitted on all rigs: {fit(examples)}\nAs shipped:         {FITTED}\n")

    @cache
    def odds(rig: str, *, with_network: bool) -> Odds:
        return replace(fit(examples, rig, network=with_network), network=network, listens=with_network)

    ours, deaf, plain = (defaultdict[str, Counter[str]](Counter) for _ in range(3))
    claims: dict[str, list[tuple[float, bool]]] = defaultdict(list)
    for trial in track([*real, *simulated(range(TEST_SEED, TEST_SEED + scenes))], "scoring", transient=True):
        finding = diagnosed(trial, odds(trial.rig, with_network=True))
        result = outcome(finding.finding, finding.damaged, trial.truth)
        ours[trial.row][result] += 1
        without = diagnosed(trial, odds(trial.rig, with_network=False))
        deaf[trial.row][outcome(without.finding, without.damaged, trial.truth)] += 1
        if trial.orders and not isinstance(trial.orders, EstimatedOrders):
            plain[trial.row][outcome(plain_finding(trial), None, trial.truth)] += 1
        if finding.confidence and trial.rig != "simulated":
            claim = (
                f"damage, {'over' if finding.confidence > 0.9 else 'up to'} 0.9"
                if finding.damaged
                else "healthy"
            )
            claims[claim].append((finding.confidence, result in OUTCOMES[:2]))

    columns = ["recordings", "count", *OUTCOMES, "no network: right / wrong", "plain rule: right / wrong"]
    print(f"| {' | '.join(columns)} |\n{'|---' * len(columns)}|")
    for row, counts in sorted(ours.items()):
        others = [f"{c['right']} / {c['wrong defect']}" if c else "" for c in (deaf[row], plain[row])]
        print(
            f"| {row} | {' | '.join(map(str, [counts.total(), *(counts[o] for o in OUTCOMES), *others]))} |"
        )
    print("\n| claim | count | mean confidence | true |\n|---|---|---|---|")
    for claim, made in sorted(claims.items()):
        print(f"| {claim} | {len(made)} | {' | '.join(f'{mean:.2f}' for mean in np.mean(made, 0))} |")


def print_live_cost(seconds: int = 40) -> None:
    print("\n| live channel | share of a core | longest step |\n|---|---|---|")
    for rate_hz in (12000, 25600, 51200):
        samples = SimulatedBearing(rate_hz).read(seconds * rate_hz, "inner")
        diagnoser, steps_s = Diagnoser(DiagnosisSettings(bearing="6205", rpm=1797)), []
        for block in Recording(samples, rate_hz).blocks(rate_hz // 20):
            start = time.process_time()
            diagnoser.feed(block)
            steps_s.append(time.process_time() - start)
        print(f"| {rate_hz / 1000:g} kHz | {sum(steps_s) / seconds:.1%} | {1000 * max(steps_s):.0f} ms |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("../shared/data"))
    parser.add_argument("--scenes", type=int, default=500, help="simulated rigs; 0 only times the diagnosis")
    parser.add_argument("--network", type=Path, help="an exported run to score in place of the bundled one")
    arguments = parser.parse_args()
    if arguments.scenes:
        print_scores(arguments.data, arguments.scenes, arguments.network and Classifier(arguments.network))
    print_live_cost()


if __name__ == "__main__":
    main()
