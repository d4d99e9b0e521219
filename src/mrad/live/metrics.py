"""`/metrics`: each series' score, and the service's own health."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from mrad._base.errors import ParameterError
from mrad._base.sockets import host_and_port
from mrad.monitor.feedback import Feedback

if TYPE_CHECKING:
    from mrad.live.service import Service

COUNTERS = {
    "read": ("mrad_records", "Records read."),
    "late": ("mrad_late_records", "Records that came after their bin had closed."),
    "malformed": ("mrad_malformed_records", "Records that could not be read."),
    "alerts": ("mrad_alerts", "Alerts raised, firing and resolved."),
    "notices": (
        "mrad_threshold_rises",
        "Times that a threshold rose by half, or a schedule was learned.",
    ),
    "unwatched": ("mrad_unwatched_bins", "Bins of series beyond --max-series."),
    "refused": ("mrad_refused_datagrams", "Datagrams from senders that are not allowed."),
    "reloads": ("mrad_reloads", "Configurations taken on SIGHUP."),
    "reload failures": ("mrad_reload_failures", "Configurations refused on SIGHUP."),
    "checkpoint failures": ("mrad_checkpoint_failures", "Checkpoints that could not be written."),
}
BAND = {
    "observed": "The value of the last bin.",
    "expected": "What was expected of it.",
    "expected_low": "The lower edge of its expected range.",
    "expected_high": "The upper edge of its expected range.",
}


def registry_of(service: "Service") -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_Collector(service))
    ProcessCollector(registry=registry)
    return registry


def serve_metrics(address: str, service: "Service") -> None:
    """`address` is a port on loopback, or HOST:PORT."""
    host, port = host_and_port(address, "--metrics")
    registry = registry_of(service)
    try:
        start_http_server(port, host, registry)
    except (OSError, ValueError, OverflowError) as error:
        raise ParameterError(f"cannot serve metrics on {address}: {error}") from None


def _exporters(senders: list[dict[str, Any]]) -> Iterator[Metric]:
    labels = ["exporter", "protocol", "domain"]
    families: dict[str, GaugeMetricFamily | CounterMetricFamily] = {
        "up": GaugeMetricFamily("mrad_exporter_up", "Whether it is sending.", labels=labels),
        "datagrams": CounterMetricFamily("mrad_datagrams", "Datagrams received.", labels=labels),
        "lost": CounterMetricFamily(
            "mrad_lost_datagrams", "Gaps in their sequence.", labels=labels
        ),
        "without_a_template": CounterMetricFamily(
            "mrad_missing_templates", "Datagrams with no template.", labels=labels
        ),
    }
    for sender in senders:
        for key, family in families.items():
            family.add_metric(
                [sender["address"], sender["protocol"], str(sender["domain"])], sender[key]
            )
    return iter(families.values())


class _Collector(Collector):
    def __init__(self, service: "Service") -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        service = self._service
        watches = list(service.watches.values())
        counts = sum((watch.counts.copy() for watch in watches), service.counts.copy())
        monitors = [
            (title, watched.monitor) for watch in watches for title, watched in watch.qualified()
        ]
        for name, meaning, read in (
            ("score", "Evidence at the last bin; it is significant from 1.", lambda m: m.score),
            ("firing", "Whether an incident is in progress.", lambda m: m.firing is not None),
            ("warm_up_bins", "Bins still needed before it can alert.", lambda m: m.warming_up),
            (
                "smallest_change",
                "The least rise that fires in one bin.",
                lambda m: m.smallest_change,
            ),
            ("bins", "Bins seen.", lambda m: m.bins),
        ):
            family = GaugeMetricFamily(f"mrad_{name}", meaning, labels=["series"])
            for title, monitor in monitors:
                family.add_metric([title], read(monitor))
            yield family
        bands = [(title, Feedback(monitor).latest()) for title, monitor in monitors]
        for at, (name, meaning) in enumerate(BAND.items()):
            family = GaugeMetricFamily(f"mrad_{name}", meaning, labels=["series"])
            for title, band in bands:
                family.add_metric([title], band[at])
            yield family
        yield from _exporters([sender for watch in watches for sender in watch.feed.senders()])
        for key, (name, meaning) in COUNTERS.items():
            yield CounterMetricFamily(name, meaning, counts[key])
        yield GaugeMetricFamily(
            "mrad_source_up", "Whether the source answers.", not counts["source down"]
        )
        yield GaugeMetricFamily(
            "mrad_last_bin_timestamp_seconds",
            "When a bin last closed.",
            min((watch.last_bin for watch in watches), default=0),
        )
        waiting = GaugeMetricFamily(
            "mrad_sink_waiting", "Alerts not yet delivered.", labels=["sink"]
        )
        failures = CounterMetricFamily("mrad_sink_failures", "Failed deliveries.", labels=["sink"])
        dropped = CounterMetricFamily("mrad_sink_dropped", "Alerts given up on.", labels=["sink"])
        for sink in list(service.sinks):
            waiting.add_metric([sink.name], sink.waiting())
            failures.add_metric([sink.name], sink.failures)
            dropped.add_metric([sink.name], sink.dropped)
        yield from (waiting, failures, dropped)
