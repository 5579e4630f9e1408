"""Two trainings at once against one, and what they leave of a core to a busy neighbour such as the daemon.

python -m benchmarks.training_neighbours [--steps 300] [--recipe paper]
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from ccqnet.readers import write_recording
from ccqnet.simulation import SimulatedBearing

RATE_HZ = 12000


def start(folder: Path, count: int, options: list[str]) -> list[subprocess.Popen[bytes]]:
    as_shipped = {key: value for key, value in os.environ.items() if not key.startswith(("OMP_", "MKL_"))}
    command = [sys.executable, "-m", "ccqnet.cli", "train", str(folder / "data"), "--overwrite", *options]
    return [
        subprocess.Popen(
            [*command, "--out", str(folder / f"run-{n}")],
            env=as_shipped,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
        )
        for n in range(count)
    ]


def seconds_for(trainings: list[subprocess.Popen[bytes]]) -> float:
    started = time.monotonic()
    if any([training.wait() for training in trainings]):  # noqa: C419 (waits for all)
        sys.exit("a training failed")
    return time.monotonic() - started


def share_of_a_core(seconds: float) -> float:
    """What this process gets while it wants a whole one."""
    until, used = time.monotonic() + seconds, time.process_time()
    while time.monotonic() < until:
        pass
    return (time.process_time() - used) / seconds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", default="300")
    parser.add_argument("--recipe", default="default")
    arguments = parser.parse_args()
    options = ["--steps", arguments.steps, "--recipe", arguments.recipe]
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for defect in (None, "inner", "outer"):
            path = folder / "data" / (defect or "healthy") / "recording.wav"
            path.parent.mkdir(parents=True)
            write_recording(path, SimulatedBearing(RATE_HZ).read(10 * RATE_HZ, defect), RATE_HZ, "g")
        one, two = (seconds_for(start(folder, count, options)) for count in (1, 2))
        print(f"one training: {one:.0f} s; two at once: {two:.0f} s, {two / one:.2f} times as long")

        alone = share_of_a_core(4)
        trainings = start(folder, os.cpu_count() or 2, options)
        time.sleep(one / 3)
        beside = share_of_a_core(4)
        for training in trainings:
            training.kill()
            training.wait()
        print(
            f"a busy neighbour gets {beside:.0%} of a core beside a training on each, and {alone:.0%} alone"
        )


if __name__ == "__main__":
    main()
