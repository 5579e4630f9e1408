"""Which windows of a batch belong to a run-up or a coast-down, in which no judge's normal holds."""

import math
from bisect import bisect_left
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ccqnet.edge_runtime.windows.measures import LEVEL_DB
from ccqnet.edge_runtime.windows.motion import STEADY, Motion
from ccqnet.edge_runtime.windows.windows import Batch


def follow_motions(motions: Sequence[Motion], batch: Batch) -> NDArray[np.int8] | None:
    """[N] of `MOTIONS`, from one `Motion` for each run. None where all are steady."""
    assert batch.running is not None
    states, running, levels_db = None, batch.running.tolist(), batch.measures[:, LEVEL_DB].tolist()
    for motion, windows, rows in zip(motions, batch.runs, batch.rows, strict=True):
        starts_s, index = windows.start_s, 0
        if windows.after_gap:
            motion.interrupt()
        elif starts_s[-1] < motion.due_s and motion.state == STEADY:
            continue
        while True:
            due = bisect_left(starts_s, motion.due_s, index)
            if motion.state != STEADY:
                states = np.zeros(len(batch), np.int8) if states is None else states
                states[rows.start + max(0, index - 1) : rows.start + due] = motion.state
            if due == len(starts_s):
                break
            row, index = rows.start + due, due + 1
            quality = batch.quality[row]
            if running[row] or quality == "clipped":
                rpm = batch.rpm[row] if batch.measured[row] else math.nan
                motion.read(starts_s[due], windows.duration_s, levels_db[row], rpm)
            elif quality in ("ok", "stopped"):
                motion.rest(starts_s[due], windows.duration_s)
            else:
                motion.interrupt()
    return states
