"""The daemon's state in Prometheus's text format."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import get_args

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ccqnet.edge_runtime.common.status import AlarmStatus, ChannelStatus, DeviceHealth, MachineCondition
from ccqnet.edge_runtime.common.tags import ALARM_KIND_TAGS, tag_values

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

# By tag. A tag with no value to be trusted has no sample.
_GAUGES = {
    "valid": "1 while fresh verdicts come from a sound signal",
    "connected": "1 while the source's link is up",
    "unacknowledged": "1 while an alarm waits to be acknowledged",
    "shelved": "1 while an alarm is shelved",
    "fault_evidence": "The latest window's evidence for any named fault, from 0 to 1",
    "novelty": "How unfamiliar the signal is to the model; the threshold is 1",
    "departure": "How far the signal is from the baseline; the threshold is 1",
    "crest_factor": "Peak over RMS of the last second",
    "kurtosis": "Kurtosis of the last second",
    "velocity_rms_mm_s": "Velocity RMS from 10 to 1000 Hz, in mm/s",
    "rpm": "Shaft speed",
    "rate_hz": "The source's sample rate",
}
_GAUGES_WITH_UNIT = {"rms": "RMS of the last second", "peak": "Peak of the last second"}
_STATES = {
    "condition": ("1 for the machine's present condition", get_args(MachineCondition)),
    "health": ("1 for the present health of the sensor and its link", get_args(DeviceHealth)),
}
_LINK_COUNTERS = {
    "lost_samples": "Samples lost before they reached the daemon",
    "dropped_samples": "Samples dropped because the daemon could not keep up",
    "damaged_frames": "Frames or lines that arrived damaged",
    "reconnects": "Times that the link came back",
}


@dataclass(eq=False)
class Metrics(Collector):
    statuses: Sequence[ChannelStatus]
    turning: bool
    troubles: Sequence[AlarmStatus]
    backlogs: Mapping[str, int]

    def text(self) -> bytes:
        registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(registry=registry)
        return generate_latest(registry)

    def collect(self) -> Iterator[Metric]:
        yield from self._of_daemon()
        yield from self._of_tags()
        verdicts = CounterMetricFamily("ccqnet_verdicts", "Windows judged", labels=["channel"])
        for status in self.statuses:
            verdicts.add_metric([status.channel], status.verdict_count)
        yield verdicts
        for name, meaning in _LINK_COUNTERS.items():
            counter = CounterMetricFamily(f"ccqnet_{name}", meaning, labels=["channel"])
            for status in self.statuses:
                counter.add_metric([status.channel], getattr(status.link, name))
            yield counter

    def _of_daemon(self) -> Iterator[Metric]:
        faults = {(trouble.kind, trouble.label) for trouble in self.troubles}
        disk_fails = any(kind == "storage_fault" for kind, _ in faults)
        yield _gauge("info", "The version of ccqnet", ["version"], [(version("ccqnet"), 1)])
        yield _gauge("turning", "1 while the daemon's main loop goes round", [], [(self.turning,)])
        yield _gauge("storage_fault", "1 while the journal cannot be written", [], [(disk_fails,)])
        failing = [(sink, ("sink_fault", sink) in faults) for sink in self.backlogs]
        yield _gauge("sink_fault", "1 while a sink fails", ["sink"], failing)
        yield _gauge("sink_backlog", "Events that a sink has yet to take", ["sink"], [*self.backlogs.items()])

    def _of_tags(self) -> Iterator[Metric]:
        channels = [(each.channel, tag_values(each, stale=not self.turning)) for each in self.statuses]
        for tag, meaning in _GAUGES.items():
            yield _gauge(tag, meaning, ["channel"], [(name, tags[tag]) for name, tags in channels])
        for tag, meaning in _GAUGES_WITH_UNIT.items():
            levels = [(name, tags["unit"] or "", tags[tag]) for name, tags in channels]
            yield _gauge(tag, meaning, ["channel", "unit"], levels)
        for tag, (meaning, states) in _STATES.items():
            present = [(name, state, tags[tag] == state) for name, tags in channels for state in states]
            yield _gauge(tag, meaning, ["channel", tag], present)
        alarms = [(name, kind, tags[tag]) for name, tags in channels for tag, kind in ALARM_KIND_TAGS.items()]
        yield _gauge("alarm", "1 while an alarm is raised and not shelved", ["channel", "kind"], alarms)


def _gauge(name: str, meaning: str, labels: list[str], rows: Sequence[tuple]) -> Metric:
    """Each row is the labels' values, then the gauge's."""
    gauge = GaugeMetricFamily(f"ccqnet_{name}", meaning, labels=labels)
    for *named, value in rows:
        if value is not None:
            gauge.add_metric(named, float(value))
    return gauge
