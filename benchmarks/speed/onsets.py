"""What the diagnosis's rests cost: the time from a fault's start to its name, with and without them."""

from unittest.mock import patch

import numpy as np

from ccqnet.card import RATE_HZ
from ccqnet.edge_runtime import classify
from ccqnet.edge_runtime.judges.diagnosis import rests
from ccqnet.simulation import SimulatedBearing

_AFTER_S = 40


def delay_s(samples: np.ndarray, onset_s: float) -> float:
    verdicts = classify(samples, RATE_HZ, rpm=1797, bearing="6205")
    return next((v.end_s - onset_s for v in verdicts if v.condition == "fault" and v.end_s > onset_s), np.inf)


def report(quick: bool) -> None:
    print("| the fault raises the RMS by, dB | named after, s: always at work | with rests |\n|---|---|---|")
    for severity in (0.2, 0.28, 0.4, 1.0):
        rises, always, resting = [], [], []
        for seed in range(2 if quick else 6):
            bearing, onset_s = SimulatedBearing(seed=seed), 60 + 5.3 * seed
            before = bearing.read(round(onset_s * RATE_HZ))
            after = bearing.read(round(_AFTER_S * RATE_HZ), ("outer", "inner")[seed % 2], severity)
            samples = np.concatenate([before, after])
            rises.append(20 * np.log10(after.std() / before.std()))
            resting.append(delay_s(samples, onset_s))
            with patch.object(rests.Rests, "skips", return_value=False):
                always.append(delay_s(samples, onset_s))
        lists = (" ".join(f"{delay:.1f}" for delay in each) for each in (always, resting))
        print(f"| {np.mean(rises):.1f} | {' | '.join(lists)} |", flush=True)
