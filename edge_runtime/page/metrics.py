"""The daemon's state in Prometheus's text format."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from ccqnet.edge_runtime.common.events import ALARM_KINDS
from ccqnet.edge_runtime.common.published import PUBLISHED
from ccqnet.edge_runtime.common.status import AlarmStatus, ChannelStatus
from ccqnet.edge_runtime.common.tags import tag_values

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_GAUGES = [(name, tag.metric, tag.codes) for name, tag in PUBLISHED.items() if tag.metric]
_IN_THE_SIGNALS_UNIT = ("rms", "peak")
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
        for tag, meaning, codes in _GAUGES:
            if codes:
                states = [state for state in codes if state]
                present = [(name, state, tags[tag] == state) for name, tags in channels for state in states]
                yield _gauge(tag, meaning, ["channel", tag], present)
            elif tag in _IN_THE_SIGNALS_UNIT:
                levels = [(name, tags["unit"] or "", tags[tag]) for name, tags in channels]
                yield _gauge(tag, meaning, ["channel", "unit"], levels)
            else:
                yield _gauge(tag, meaning, ["channel"], [(name, tags[tag]) for name, tags in channels])
        alarms = [(name, kind, tags[of.tag]) for name, tags in channels for kind, of in ALARM_KINDS.items()]
        yield _gauge("alarm", "1 while an alarm is raised and not shelved", ["channel", "kind"], alarms)


def _gauge(name: str, meaning: str, labels: list[str], rows: Sequence[tuple]) -> Metric:
    """Each row is the labels' values, then the gauge's. One with no value to be trusted has no sample."""
    gauge = GaugeMetricFamily(f"ccqnet_{name}", meaning, labels=labels)
    for *named, value in rows:
        if value is not None:
            gauge.add_metric(named, float(value))
    return gauge
