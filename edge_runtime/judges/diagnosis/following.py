"""Diagnoses a stretch along the shaft's angle, as the vibration itself tells it."""

from collections.abc import Sequence

import numpy as np
from msgspec.structs import replace

from ccqnet.bearing import DEFECTS, RACES, EstimatedOrders, Orders
from ccqnet.block import Samples
from ccqnet.dsp.clipping import is_clipped
from ccqnet.dsp.orders import along_angle
from ccqnet.dsp.tracking import Fix, SpeedTracker, follow, track
from ccqnet.dsp.wrapping import wraps
from ccqnet.edge_runtime.judges.diagnosis.finding import Finding
from ccqnet.edge_runtime.judges.diagnosis.judgement import diagnose_stretch

# The diagnosis refines a speed that is this near by itself.
NEAR = 0.03
_FAR = 0.07  # from the stated speed, where one race may pass for another


def strike_orders(orders: Orders) -> list[float]:
    """Those whose lines are sharp enough to tell the speed."""
    exact = {} if isinstance(orders, EstimatedOrders) else orders
    return [order for name, order in exact.items() if name in RACES]


def track_axes(
    axes: Samples, rate_hz: float, orders: Orders, rpm_range: tuple[float, float]
) -> tuple[int, list[Fix]]:
    """The axis of [axes, n] that tells the speed best, and its fixes."""
    best: tuple[float, int, list[Fix]] = -1.0, 0, []
    for axis, samples in enumerate(axes):
        tracker = SpeedTracker(rpm_range[0] / 60, rpm_range[1] / 60, strike_orders(orders))
        fixes = track(samples, rate_hz, tracker)
        share = sum(fix.sure for fix in fixes) / max(1, len(fixes))
        if share > best[0]:
            best = share, axis, fixes
        if share > 0.9:
            break
    return best[1:]


def diagnose_following(
    axes: Samples,
    rate_hz: float,
    orders: Orders,
    rpm: float,
    fixes: Sequence[Fix],
    sample_budget: int,
    axis: int = 0,
    start_s: float = 0.0,
) -> Finding:
    """As `diagnose_stretch` for [axes, n] that start at `start_s`, with the `fixes` on one of them.

    A steady stretch at about the stated speed gets the very finding that it would get without them.
    """
    turns, hz = follow(axes[axis], rate_hz, fixes, start_s)
    # Resampling would hide a wrap-around, and round off the tops that show clipping.
    if turns is None or any(map(wraps, axes)):
        stated = diagnose_stretch(axes, rate_hz, orders, rpm, None, sample_budget)
        settled = stated.rpm if stated.rpm and stated.finding != "undecided" else rpm
        if hz is None or abs(60 * hz / settled - 1) < NEAR:
            return stated
        tracked = diagnose_stretch(axes, rate_hz, orders, 60 * hz, None, sample_budget)
        # Any series of strikes fits some race at some speed, so the shaft itself must bear that speed out.
        return tracked if tracked.speed_confirmed and _weight(tracked) > _weight(stated) else stated

    steady = np.array([along_angle(samples, turns) for samples in axes])
    finding = diagnose_stretch(steady, rate_hz, orders, 60 * hz if hz else rpm, None, sample_budget)
    speeds = np.diff(turns) / np.diff(turns).mean() * (finding.rpm or rpm)
    course = f"the speed moved between {speeds.min():.0f} and {speeds.max():.0f} rpm"
    if hz and abs(60 * hz / rpm - 1) > _FAR and not finding.speed_confirmed and finding.finding in DEFECTS:
        sentence = (
            f"damaged, place unclear: something strikes, but {course}, which no line of the shaft confirms"
        )
        return replace(finding, finding="undecided", sentence=sentence)
    if finding.finding == "healthy" and (hz is None or any(map(is_clipped, axes))):
        # Lines that are missing may only be blurred.
        why = "the signal is clipped" if hz else "it could not be followed closely"
        sentence = f"undecided: no strikes, but {course}, and {why}"
        return replace(finding, finding="undecided", confidence=0.0, sentence=sentence, damaged=None)
    return replace(finding, sentence=f"{finding.sentence} ({course})")


def _weight(finding: Finding) -> tuple[bool, bool, bool]:
    """Damage that fits the stated speed outweighs lines of another speed, which may be a belt's motor's."""
    return finding.finding not in ("healthy", "undecided"), bool(finding.damaged), finding.speed_confirmed
