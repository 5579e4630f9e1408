"""`ccqnet run` on one core, noting when verdicts come and what they cost: `probe CONFIG SIGNAL_S WARM_UP_S`.

It stops once its last channel has had that much signal, and prints its notes as JSON. Linux only.
"""

import json
import os
import signal
import sys
import time
from pathlib import Path

_MEMORY_NOTES = 24


def _resident_mb() -> float:
    return int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def main(config: str, signal_s: float, warm_up_s: float) -> None:
    os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    from ccqnet.cli.main import main as ccqnet
    from ccqnet.edge_runtime.daemon.channel import MonitoredChannel
    from ccqnet.edge_runtime.pipeline.verdicts import Verdicts

    weigh = MonitoredChannel.weigh
    notes: dict = {"arrivals": [], "resident_mb": [], "cpu": []}

    def weigh_and_note(channel: MonitoredChannel, verdicts: Verdicts, now: float) -> None:
        weigh(channel, verdicts, now)
        if channel.name != "last" or len(notes["cpu"]) == 2:
            return
        now, windows = time.monotonic(), verdicts.windows
        end_s = windows.start_s[-1] + windows.duration_s
        if channel.acquisition.source.live:
            notes["arrivals"] += [(start_s + windows.duration_s, now) for start_s in windows.start_s]
        if end_s >= signal_s * (len(notes["resident_mb"]) + 1) / _MEMORY_NOTES:
            notes["resident_mb"].append(_resident_mb())
        if end_s >= (signal_s if notes["cpu"] else warm_up_s):
            notes["cpu"].append((time.process_time(), end_s))
        if len(notes["cpu"]) == 2:
            signal.raise_signal(signal.SIGTERM)

    MonitoredChannel.weigh = weigh_and_note
    status = ccqnet(["run", config])
    print(json.dumps(notes))
    sys.exit(status)


if __name__ == "__main__":
    main(sys.argv[1], float(sys.argv[2]), float(sys.argv[3]))
