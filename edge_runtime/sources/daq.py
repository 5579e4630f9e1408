"""What the sources behind a vendor's driver share: keys, scaling, and what follows an overflow."""

import logging
import time
from collections.abc import Sequence
from typing import Any

from numpy.typing import NDArray

from ccqnet.block import Block
from ccqnet.dsp.resample import same_rate
from ccqnet.edge_runtime.common.events import Notice
from ccqnet.edge_runtime.sources.base import BlockCutter, DeviceSettings, Positive, Source, tidy_unit
from ccqnet.edge_runtime.sources.settling import Settling

log = logging.getLogger(__name__)

# Many tiny reads are what overflows a USB device.
READ_S = 0.1
DRIVER_BUFFER_S = 10.0


class VoltageSettings(DeviceSettings, frozen=True, kw_only=True):
    sensitivity_mv_per_g: Positive | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.sensitivity_mv_per_g and (self.scale or self.unit):
            raise ValueError("sensitivity_mv_per_g already gives samples in g; remove scale and unit")

    def per_volt(self) -> tuple[float, str | None]:
        """How much of which unit one volt is."""
        if self.sensitivity_mv_per_g:
            return 1000 / self.sensitivity_mv_per_g, "g"
        return self.scale or 1.0, self.unit or (None if self.scale else "V")


class DaqSource(Source):
    _rate_hz, _is_settling = 0.0, False

    def _begin(self, rate_hz: float, asked_hz: float, scale: float, unit: str | None, limit: float) -> None:
        """The device has started, at the rate that it reports. It saturates at `limit`, before `scale`."""
        if rate_hz != self._rate_hz and not same_rate(rate_hz, asked_hz):
            log.warning("%s: the device samples at %g Hz, not %g Hz", self.settings.name, rate_hz, asked_hz)
        self._rate_hz, self._scale, self._unit = rate_hz, scale, tidy_unit(unit)
        self._full_scale = abs(limit * scale)
        self._cutter = BlockCutter()
        self._began, self._limit = time.monotonic(), limit
        self._settling = Settling(rate_hz, limit)

    @property
    def is_settling(self) -> bool:
        return self._is_settling

    def _blocks(self, values: NDArray[Any], columns: Sequence[int]) -> list[Block | Notice]:
        self._is_settling = len(values) > 0 and not self._settling.is_done
        if self._is_settling:
            settling = self._settling
            values = settling.push(values)
            if settling.is_done and settling.left_out:
                if self._cutter.index:
                    self._cutter.skip(settling.left_out)
                else:  # the count begins only now, so that none of this is lost signal
                    self._began += settling.left_out / self._rate_hz
        return self._cutter.cut(values, columns, self._rate_hz, self._scale, self._unit, self._full_scale)

    def _overflowed(self, cause: str) -> list[Block | Notice]:
        """Sampling goes on from now. No driver says how much it lost, so the clock tells."""
        lost = max(0, round((time.monotonic() - self._began) * self._rate_hz) - self._cutter.index)
        self._cutter.skip(lost)
        self._settling = Settling(self._rate_hz, self._limit)  # a new start may switch the inputs again
        message = f"about {lost / self._rate_hz:.2f} s of signal were lost: {cause}"
        return [Notice(kind="data_gap", message=message, lost_samples=lost)]
