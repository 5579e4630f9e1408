"""How often real recordings are taken for held or wrapped ones, and how often a true hold is found.

python -m benchmarks.held_values [FOLDER]
"""

import argparse
import logging
from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import numpy as np

from ccqnet.block import Samples
from ccqnet.dsp.held import hold_ratio
from ccqnet.dsp.wrapping import wraps
from ccqnet.errors import RecordingError
from ccqnet.readers.formats import open_file

PROBE, WINDOW, STRETCH = 1000, 2048, 131072
RATIOS = (1.2, 1.5, 2, 2.5, 3.3, 4, 12)


def signals(folder: Path) -> Iterator[Samples]:
    for path in sorted(folder.rglob("*.*")):
        with suppress(RecordingError), open_file(path) as file:
            for channel in file.channels:
                samples = np.concatenate([piece.values for piece in channel.pieces()]).astype(np.float32)
                if len(samples) >= 4 * PROBE and samples[: 4 * PROBE].std() > 0:
                    yield samples


def parts(samples: Samples, length: int) -> Samples:
    return samples[: len(samples) // length * length].reshape(-1, length)


def coarse(samples: Samples, codes_rms: float) -> Samples:
    return np.round((samples - samples.mean()) / samples.std() * codes_rms + 0.3)


def trials(samples: Samples) -> Iterator[tuple[str, bool]]:
    head = samples[: 4 * PROBE]
    for probe in parts(samples, PROBE):
        yield "as recorded, called held", hold_ratio(probe) not in (None, 1)
    for codes_rms in (0.2, 0.3, 0.5, 1, 2, 4, 8):
        for probe in parts(coarse(head, codes_rms), PROBE):
            yield "rounded to 0.2 to 8 codes RMS, called held", hold_ratio(probe) not in (None, 1)
    for part in (*parts(samples, WINDOW), *parts(samples, STRETCH)):
        yield "as recorded, called wrapped", wraps(part)
    for ratio in RATIOS:
        for name, values in (("as recorded", head), ("3 codes RMS", coarse(head, 3))):
            found = hold_ratio(values[(np.arange(PROBE) / ratio).astype(int)]) or 0
            yield f"{name} and held, ratio found within 1 %", abs(found / ratio - 1) < 0.01


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path("../shared/data"))
    logging.disable(logging.WARNING)
    counts = Counter(trial for samples in signals(parser.parse_args().folder) for trial in trials(samples))
    for name in dict.fromkeys(name for name, _ in counts):
        print(f"{name}: {counts[name, True]} of {counts[name, True] + counts[name, False]}")


if __name__ == "__main__":
    main()
