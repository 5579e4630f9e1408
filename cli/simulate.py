"""`ccqnet simulate`: a virtual sensor on a pty or a TCP port."""

import argparse
import json
import logging
import signal
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ccqnet.cli.options import add_recording_options, positive, recording_options, seed
from ccqnet.errors import ConfigError
from ccqnet.simulation import FAULTS

if TYPE_CHECKING:
    from ccqnet.firmware_bridge.outlets import Outlet
    from ccqnet.firmware_bridge.signals import Signal
    from ccqnet.firmware_bridge.virtual_sensor import VirtualSensor

log = logging.getLogger(__name__)


def _within(low: float, high: float) -> Callable[[str], float]:
    def number(text: str) -> float:
        if not low <= float(text) <= high:
            raise argparse.ArgumentTypeError(f"{text!r} is not from {low:g} to {high:g}")
        return float(text)

    return number


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "The port's name goes to standard output. The signal starts when a reader opens it."
    parser.add_argument(
        "file",
        nargs="?",
        type=Path,
        metavar="FILE",
        help="a recording to replay, on all its axes; without one, a simulated bearing",
    )
    add_recording_options(parser, units=True)
    parser.add_argument("--repeat", action="store_true", help="replay the recording without end")
    parser.add_argument("--seconds", type=positive, metavar="N", help="end after this much signal")
    parser.add_argument(
        "--seed", type=seed, default=0, metavar="N", help="of the bearing's noise and the link's faults"
    )

    bearing = parser.add_argument_group("the simulated bearing")
    bearing.add_argument(
        "--defect", choices=FAULTS, metavar="FAULT", help="%(choices)s; without one, it stays healthy"
    )
    bearing.add_argument(
        "--after", type=_within(0, 1e9), metavar="S", help="stay healthy for this long first"
    )
    bearing.add_argument("--rpm", type=positive, help="shaft speed (default: 1797)")
    bearing.add_argument("--axes", type=int, choices=(1, 2, 3), help="of the sensor (default: 1)")

    link = parser.add_argument_group("the link")
    where = link.add_mutually_exclusive_group()
    where.add_argument(
        "--listen", metavar="[HOST:]PORT", help="serve TCP in place of a pty (host: 127.0.0.1)"
    )
    where.add_argument("--link", type=Path, metavar="PATH", help="a fixed name for the pty")
    link.add_argument(
        "--format",
        choices=("frames", "text", "raw"),
        default="frames",
        help="what the sensor sends (default: frames)",
    )
    link.add_argument(
        "--speed", type=_within(0.01, 1e6), default=1.0, metavar="X", help="play at X times real time"
    )

    faults = parser.add_argument_group("faults of the link")
    faults.add_argument("--dropout-every", type=positive, metavar="S", help="lose 0.1 s in the sensor")
    faults.add_argument("--corrupt-every", type=positive, metavar="S", help="change, lose or double a byte")
    faults.add_argument("--unplug-every", type=positive, metavar="S", help="take the port away for 1 s")
    faults.add_argument(
        "--drift", type=_within(-5e5, 5e5), default=0.0, metavar="PPM", help="error of the sensor's clock"
    )


def run(arguments: argparse.Namespace) -> None:
    from ccqnet.firmware_bridge.virtual_sensor import Faults, VirtualSensor

    played = _signal(arguments)
    faults = Faults(
        dropout_every_s=arguments.dropout_every,
        corrupt_every_s=arguments.corrupt_every,
        unplug_every_s=arguments.unplug_every,
        drift_ppm=arguments.drift,
        seed=arguments.seed,
    )
    for stop in (signal.SIGINT, signal.SIGTERM):  # a shell starts a background job with SIGINT ignored
        signal.signal(stop, signal.default_int_handler)
    with (
        tempfile.TemporaryDirectory(prefix="ccqnet-") as folder,
        VirtualSensor(
            played.limited(arguments.seconds),
            played.rate_hz,
            axes=played.axes,
            unit=played.unit,
            full_scale=played.full_scale,
            format=arguments.format,
            speed=arguments.speed,
            outlet=_outlet(arguments, Path(folder)),
            faults=faults,
        ) as sensor,
    ):
        try:
            _announce(sensor, arguments)
            while not sensor.finished.wait(0.5):
                pass
        except KeyboardInterrupt:
            pass
    if sensor.error:
        raise sensor.error
    log.info("played %.1f s of signal", sensor.played / played.rate_hz)


def _signal(arguments: argparse.Namespace) -> "Signal":
    from ccqnet.firmware_bridge.signals import AXIS_GAINS, bearing_signal, recorded_signal, together

    def refuse(names: tuple[str, ...], reason: str) -> None:
        for name in names:
            if getattr(arguments, name) not in (None, False):
                raise ConfigError(f"--{name} {reason}")

    if arguments.file:
        from ccqnet.readers import read_recording
        from ccqnet.readers.axes import for_each_axis

        reason = "is for the simulated bearing; leave it out, or give no recording"
        refuse(("defect", "after", "rpm", "axes"), reason)
        options = recording_options(arguments)
        axes = for_each_axis(
            str(arguments.file),
            options.pop("channel"),
            lambda channel: read_recording(arguments.file, channel=channel, **options),
        )
        return together([recorded_signal(each, repeat=arguments.repeat) for each in axes.values()])
    refuse(("channel", "unit", "sensitivity", "repeat"), "is for a recording; give one, or leave it out")
    if not arguments.defect:
        refuse(("after",), "says when a defect begins; add one, such as --defect inner")
    rate_hz, rpm, after_s = arguments.rate or 12000, arguments.rpm or 1797, arguments.after or 0
    seeds = range(arguments.seed, arguments.seed + (arguments.axes or 1))
    return together(
        [bearing_signal(rate_hz, rpm, each, arguments.defect, after_s) for each in seeds], AXIS_GAINS
    )


def _outlet(arguments: argparse.Namespace, folder: Path) -> "Outlet | None":
    from ccqnet.firmware_bridge.outlets import PtyOutlet, TcpOutlet

    if arguments.listen:
        host, _, number = arguments.listen.rpartition(":")
        if not number.isdecimal():
            raise ConfigError(
                f"--listen {arguments.listen} names no port; write it as 4001 or 127.0.0.1:4001"
            )
        return TcpOutlet(host.strip("[]") or "127.0.0.1", int(number))
    if arguments.link:
        return PtyOutlet(arguments.link.absolute())
    # A pty comes back from an unplug under another name.
    return PtyOutlet(folder / "sensor") if arguments.unplug_every and sys.platform == "linux" else None


def _announce(sensor: "VirtualSensor", arguments: argparse.Namespace) -> None:
    print(sensor.port, flush=True)
    keys: dict[str, Any] = {"name": "virtual", "type": "serial", "port": sensor.port}
    if arguments.format != "frames":
        keys |= {"format": arguments.format, "rate_hz": sensor.descriptor.rate_hz}
        keys |= (
            {"sample_type": "int16", "scale": sensor.descriptor.scale} if arguments.format == "raw" else {}
        )
        keys |= {"unit": sensor.descriptor.unit} if sensor.descriptor.unit else {}
    if (axes := sensor.descriptor.axes) > 1:
        keys |= {"axes": axes} if arguments.format == "raw" else {}
        keys |= {"channels": list("xyz"[:axes] if axes <= 3 else range(axes)), "one_bearing": True}
    what = arguments.file or "a simulated bearing"
    log.info("Playing %s at %g Hz. Ctrl-C ends it. Read it with:", what, sensor.descriptor.rate_hz)
    for line in ("[[source]]", *(f"{key} = {json.dumps(value)}" for key, value in keys.items())):
        log.info("  %s", line)
