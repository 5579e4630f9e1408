"""What each address of the page answers."""

import time
from collections.abc import Callable
from functools import cache
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeVar

import msgspec

from ccqnet.edge_runtime.common.events import Kind, rfc3339
from ccqnet.edge_runtime.health.trends import SPANS, Span
from ccqnet.edge_runtime.page.access import admit
from ccqnet.edge_runtime.page.monitor import Monitor
from ccqnet.edge_runtime.page.past import Past
from ccqnet.edge_runtime.page.readings import Readings
from ccqnet.edge_runtime.page.saved import SavedSignals
from ccqnet.edge_runtime.page.server import Refusal, Request, Response
from ccqnet.edge_runtime.page.summary import abridge, describe_alarm, summarise
from ccqnet.edge_runtime.sinks.network import host_name
from ccqnet.errors import CcqnetError

# Not from the mimetypes module, which on Windows believes the registry.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_LISTED = 200
_MAX_NAME = 64

T = TypeVar("T")


class _Order(msgspec.Struct, forbid_unknown_fields=True, kw_only=True):
    channel: str
    user: str = ""
    reason: str = ""


class _Action(_Order, kw_only=True):
    kind: Kind | None = None


class _Shelving(_Action, kw_only=True):
    duration_s: float


class _Labelling(msgspec.Struct, forbid_unknown_fields=True):
    name: str
    label: str
    start_s: float
    stop_s: float


class Routes:
    def __init__(self, daemon: Monitor, state_dir: Path, dataset: Path, token: str | None) -> None:
        self._daemon, self._trends, self._token = daemon, daemon.trends, token
        self._readings = readings = Readings(daemon)
        self._past = past = Past(daemon, state_dir)
        self._saved = saved = SavedSignals(daemon, readings, dataset)
        self._guarded: dict[tuple[str, str], Callable[[Request], Any]] = {
            ("GET", "/metrics"): self._metrics,
            ("GET", "/api/state"): self._state,
            ("GET", "/api/events"): self._events,
            ("GET", "/api/signal"): lambda request: readings.signal(self._channel(request)),
            ("GET", "/api/trend"): self._trend,
            ("GET", "/api/trends"): lambda request: past.trends(
                readings.status(self._channel(request)), _span(request)
            ),
            ("GET", "/api/report"): self._report,
            ("GET", "/api/recordings"): lambda _: saved.listing(_LISTED),
            ("GET", "/api/recording"): self._recording,
            ("GET", "/api/recording.wav"): self._download,
            ("POST", "/api/acknowledge"): self._acknowledge,
            ("POST", "/api/shelve"): self._shelve,
            ("POST", "/api/replaced"): lambda request: self._renew(request, daemon.controls.replace_bearing),
            ("POST", "/api/learn_normal"): lambda request: self._renew(request, daemon.controls.learn_normal),
            ("POST", "/api/label"): self._label,
        }

    def answer(self, request: Request) -> Response:
        if request.method == "GET" and request.path == "/healthz":
            return Response(b"ok\n") if self._daemon.turning else Response(b"not turning\n", status=503)
        if request.method == "GET" and request.path in _static_files():
            return _static_files()[request.path]
        if (route := self._guarded.get((request.method, request.path))) is None:
            raise Refusal(404, f"there is nothing to {request.method} here; the page is at /")
        admit(request, self._token)
        answer = route(request)
        if isinstance(answer, Response):
            return answer
        return Response(msgspec.json.encode(answer, enc_hook=float), "application/json")

    def _metrics(self, _: Request) -> Response:
        from ccqnet.edge_runtime.page.metrics import CONTENT_TYPE, Metrics

        turning, statuses, troubles = self._readings.state()
        return Response(Metrics(statuses, turning, troubles, self._daemon.backlogs()).text(), CONTENT_TYPE)

    def _state(self, request: Request) -> dict[str, Any]:
        """With `open`, only that bearing is told in full, so that a hall's answer stays small."""
        turning, statuses, troubles = self._readings.state()
        channels = summarise(statuses, stale=not turning)
        if "open" in request.query:
            channels = abridge(channels, request.query["open"])
        return {
            "time": rfc3339(time.time()),
            "host": host_name(),
            "turning": turning,
            "channels": channels,
            "troubles": [describe_alarm(trouble, "") for trouble in troubles],
            "trend_trouble": self._trends.trouble,
        }

    def _events(self, request: Request) -> list[dict[str, Any]]:
        """Newest first, of one bearing and its axes, or of all."""
        wanted = request.query.get("channel")
        axes = self._daemon.axes(wanted or "")
        names = {wanted, *axes, *(self._readings.status(axis).bearing for axis in axes[:1])}
        events = reversed(self._daemon.recent_events())
        return [
            msgspec.structs.asdict(event) | {"recording": event.recording and Path(event.recording).name}
            for event in events
            if wanted is None or event.channel in names
        ][:_LISTED]

    def _trend(self, request: Request) -> dict[str, Any]:
        span = _span(request)
        return self._trends.read(self._channel(request), span, time.time())

    def _report(self, request: Request) -> Response:
        """A file to save. Shown from here, the page's security policy would strip its styles."""
        report = self._past.report(self._readings.status(self._channel(request)))
        return Response(report.encode(errors="replace"), "application/octet-stream")

    def _recording(self, request: Request) -> dict[str, Any]:
        return self._saved.view(request.query.get("name", ""), request.query.get("axis"))

    def _download(self, request: Request) -> Response:
        return Response(self._saved.find(request.query.get("name", "")).read_bytes(), "audio/wav")

    def _acknowledge(self, request: Request) -> None:
        action = _decode(request, _Action)
        self._daemon.controls.acknowledge(action.channel, _user(action, request), action.kind, action.reason)
        self._readings.forget_state()

    def _shelve(self, request: Request) -> None:
        action = _decode(request, _Shelving)
        self._daemon.controls.shelve(
            action.channel, _user(action, request), action.duration_s, action.kind, action.reason
        )
        self._readings.forget_state()

    def _renew(self, request: Request, act: Callable[[str, str, str], None]) -> None:
        order = _decode(request, _Order)
        act(order.channel, _user(order, request), order.reason)
        self._readings.forget_state()

    def _label(self, request: Request) -> None:
        order = _decode(request, _Labelling)
        self._saved.label(order.name, order.label, order.start_s, order.stop_s)

    def _channel(self, request: Request) -> str:
        if (name := request.query.get("channel", "")) not in self._daemon.channels:
            raise Refusal(404, "there is no channel of that name")
        return name


def _span(request: Request) -> Span:
    if (span := SPANS.get(request.query.get("span", ""))) is None:
        raise CcqnetError(f"span must be one of: {', '.join(SPANS)}")
    return span


def _decode(request: Request, kind: type[T]) -> T:
    try:
        return msgspec.json.decode(request.body, type=kind)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise CcqnetError(f"the request cannot be read: {error}") from error


def _user(action: _Order, request: Request) -> str:
    """The name is the operator's own word, so the journal has the address too."""
    return f"{action.user.strip()[:_MAX_NAME] or 'an operator'} (page, {request.peer})"


@cache
def _static_files() -> dict[str, Response]:
    return {
        "/" + file.name.removesuffix("index.html"): Response(file.read_bytes(), f"{kind}; charset=utf-8")
        for file in (files(__package__) / "static").iterdir()
        if (kind := _TYPES.get(Path(file.name).suffix))
    }
