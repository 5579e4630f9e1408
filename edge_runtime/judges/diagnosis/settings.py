"""The keys of a [[source]] table that describe its bearing and its speed."""

from ccqnet.bearing import UNKNOWN, EstimatedOrders, Geometry, Orders, checked_orders, find_bearing
from ccqnet.edge_runtime.common.settings import Settings
from ccqnet.edge_runtime.windows.shaft import MAX_RPM, MIN_RPM, SpeedSettings
from ccqnet.errors import ConfigError


class GeometrySettings(Settings, frozen=True, kw_only=True):
    balls: int
    ball_diameter: float | None = None
    pitch_diameter: float | None = None
    contact_angle_deg: float = 0.0

    def orders(self) -> Orders:
        if self.ball_diameter is not None and self.pitch_diameter is not None:
            return Geometry(
                self.balls, self.ball_diameter, self.pitch_diameter, self.contact_angle_deg
            ).orders
        if self.ball_diameter is None and self.pitch_diameter is None and not self.contact_angle_deg:
            return EstimatedOrders(self.balls)
        raise ConfigError(
            "the geometry lacks a diameter; give ball_diameter and pitch_diameter, or balls alone"
        )


class DiagnosisSettings(SpeedSettings, frozen=True, kw_only=True):
    bearing: str | int | None = None
    geometry: GeometrySettings | None = None
    orders: dict[str, float] | None = None

    def __post_init__(self) -> None:
        if sum(way is not None for way in (self.bearing, self.geometry, self.orders)) > 1:
            raise ValueError("bearing, geometry and orders each describe the bearing; keep one of them")
        if self.rpm is not None and not MIN_RPM <= self.rpm <= MAX_RPM:
            raise ValueError(f"rpm is {self.rpm:g}; give turns a minute (not Hz), {MIN_RPM:g} to {MAX_RPM:g}")
        self.check_range()
        if self.tachometer is None:
            if self.pulses_per_turn != 1 or self.rpm_per_unit:
                raise ValueError("pulses_per_turn and rpm_per_unit describe a tachometer; name its channel")
        elif self.rpm is not None:
            raise ValueError("rpm and tachometer each give the speed; keep one of them")
        elif self.pulses_per_turn != 1 and self.rpm_per_unit:
            raise ValueError("a tachometer has either pulses_per_turn or rpm_per_unit; keep one of them")
        try:
            if self.enabled:
                self.defect_orders()
        except ConfigError as error:
            raise ValueError(str(error)) from error

    @property
    def enabled(self) -> bool:
        return any(way is not None for way in (self.bearing, self.geometry, self.orders))

    def defect_orders(self) -> Orders:
        """None at all for a bearing that is not known."""
        if self.geometry is not None:
            return self.geometry.orders()
        if self.orders is not None:
            return checked_orders(self.orders)
        name = UNKNOWN if self.bearing is None else str(self.bearing)
        return {} if name.strip().lower() == UNKNOWN else find_bearing(name).orders
