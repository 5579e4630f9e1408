"""The signals that alarms have saved, as the page lists and shows them."""

import threading
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from ccqnet.edge_runtime.common.events import Event
from ccqnet.edge_runtime.common.status import ChannelStatus
from ccqnet.edge_runtime.page.labelling import label_part, labelled_name, listed_labels, read_saved
from ccqnet.edge_runtime.page.monitor import Monitor
from ccqnet.edge_runtime.page.plots import plot_signal
from ccqnet.edge_runtime.page.readings import Cache, Readings, is_measured
from ccqnet.edge_runtime.page.server import Refusal
from ccqnet.errors import CcqnetError

_PLOTS_S = 60.0


class SavedSignals:
    def __init__(self, daemon: Monitor, readings: Readings, dataset: Path) -> None:
        self._daemon, self._readings, self._dataset = daemon, readings, dataset
        self._plots, self._labelling = Cache(_PLOTS_S), threading.Lock()

    def find(self, name: str) -> Path:
        """Looked up, and never joined to a folder, so that no name leads to another file."""
        for path in self._daemon.recordings():
            if path.name == name:
                return path
        raise Refusal(404, "that signal is not saved yet, or has been deleted to stay within the quota")

    def listing(self, count: int) -> list[dict[str, Any]]:
        events, labels = self._events(), listed_labels(self._dataset)
        return [_facts(path, events, labels) for path in self._daemon.recordings()[:count]]

    def view(self, name: str, axis: str | None = None) -> dict[str, Any]:
        """Of a bearing's axes, the loudest unless `axis` gives a position."""
        path, labels = self.find(name), listed_labels(self._dataset)
        facts = _facts(path, self._events(), labels)
        return facts | {
            **self._plots.get((path, axis), lambda: self._plot(path, facts["channel"], axis)),
            "after_s": self._daemon.saved_after_s,
            "dataset": str(self._dataset).encode(errors="replace").decode(),
            "labels": sorted(set(labels.values())),
        }

    def label(self, name: str, label: str, start_s: float, stop_s: float) -> None:
        with self._labelling:
            label_part(self.find(name), start_s, stop_s, label, self._dataset)

    def _events(self) -> dict[str, Event]:
        """By file name, the first that names it."""
        events = reversed(self._daemon.recent_events())
        return {Path(event.recording).name: event for event in events if event.recording}

    def _plot(self, path: Path, channel: str, wanted: str | None) -> dict[str, Any]:
        axes = read_saved(path)
        if wanted not in (None, *map(str, range(len(axes)))):
            raise CcqnetError(f"axis must be from 0 to {len(axes) - 1}")
        axis = int(wanted or max(range(len(axes)), key=lambda n: float(np.nan_to_num(axes[n].samples).std())))
        signal, channels = axes[axis], self._daemon.axes(channel)
        defect_hz = self._daemon.defect_hz(channels[0]) if channels else {}
        status = self._readings.status(channels[0]) if channels else ChannelStatus(channel=channel, time="")
        duration_s = len(signal.samples) / signal.rate_hz
        plots = plot_signal(
            signal.samples,
            signal.rate_hz,
            signal.unit,
            defect_hz,
            duration_s,
            status.rpm,
            is_measured(status),
        )
        return {"plots": plots, "axis": axis, "axes": len(axes), "model_labels": status.labels}


def _facts(path: Path, events: dict[str, Event], labels: dict[str, str]) -> dict[str, Any]:
    """The file's name stands in for an event that is no longer recent. It has the channel in ASCII alone."""
    stamp, channel, *kind, _ = path.stem.split("_")
    event = events.get(path.name)
    return {
        "name": path.name,
        "time": event.time if event else f"{datetime.strptime(stamp, '%Y%m%dT%H%M%SZ').isoformat()}Z",
        "channel": event.channel if event else channel,
        "kind": "_".join(kind),
        "message": event and event.message,
        "alarm_label": event and event.label,
        "label": labels.get(labelled_name(path.name)),
    }
