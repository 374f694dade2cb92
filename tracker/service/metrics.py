"""Prometheus metrics, read from the last heartbeat so that a scrape never touches the engine.

Label values are names from the config and refusal codes, never anything from the wire.
"""

from collections.abc import Iterator
from itertools import accumulate, product

from prometheus_client import CollectorRegistry, ProcessCollector, start_http_server
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from tracker.errors import TrackerError
from tracker.service.monitor import STEP_BOUNDS, Monitor
from tracker.service.sockets import when_free

# The kind and name of each metric, its key in the status, and its help.
_SERVICE = [
    (CounterMetricFamily, "received", "received", "Measurements that arrived."),
    (CounterMetricFamily, "processed", "processed", "Measurements that were fused."),
    (CounterMetricFamily, "dropped", "dropped", "Measurements dropped under overload."),
    (CounterMetricFamily, "denied", "denied", "Handshakes with a key that is not listed."),
    (GaugeMetricFamily, "queued", "queued", "Measurements that wait for the engine."),
    (GaugeMetricFamily, "lag_seconds", "lag", "The longest wait during the last second."),
]
_BY_NAME = {
    "sensor": [
        (CounterMetricFamily, "accepted", "accepted", "Measurements accepted, by sensor."),
        (GaugeMetricFamily, "missing", "missing", "Gaps in the sensor's seq."),
        (GaugeMetricFamily, "stale", "stale", "1 if the sensor has fallen silent."),
    ],
    "tracker": [
        (CounterMetricFamily, "estimates", "estimates", "Estimates published."),
        (CounterMetricFamily, "restarts", "restarts", "Times that the clock started again."),
        (GaugeMetricFamily, "tracks", "tracks", "Tracks and named targets."),
    ],
}

# The kind and name of each metric, its table and keys in a tracker's status, and its help.
_COUNTS = [
    (CounterMetricFamily, "crossings", "lines", ("to_right", "to_left"), "Crossings of a line."),
    (CounterMetricFamily, "zone_entries", "zones", ("entered",), "Entries to a zone."),
    (CounterMetricFamily, "zone_exits", "zones", ("left",), "Exits from a zone."),
    (GaugeMetricFamily, "zone_targets", "zones", ("inside",), "Targets in a zone."),
    (CounterMetricFamily, "approaches", "approaches", ("warnings",), "Warnings of an approach."),
]


class Metrics(Collector):
    """Serves the metrics from a thread of its own, at `url`."""

    def __init__(self, host: str, port: int, patience: float) -> None:
        self.monitor: Monitor | None = None
        registry = CollectorRegistry()
        registry.register(self)
        ProcessCollector(registry=registry)
        try:
            server, _ = when_free(lambda: start_http_server(port, host, registry), patience)
        except OSError as error:
            text = f"cannot open {host}:{port}: {error.strerror}"
            raise TrackerError(f"{text}; pass another --metrics") from None
        self.url = f"http://{f'[{host}]' if ':' in host else host}:{server.server_port}/metrics"
        self.close = server.server_close

    def collect(self) -> Iterator[Metric]:
        if self.monitor is None:
            return
        status, steps, worked = self.monitor.latest
        for kind, name, key, text in _SERVICE:
            yield kind(f"tracker_{name}", text, value=status[key])
        for label, rows in _BY_NAME.items():
            for kind, name, key, text in rows:
                family = kind(f"tracker_{name}", text, labels=[label])
                for part, figures in status[f"{label}s"].items():
                    family.add_metric([part], figures[key] or 0)
                yield family
        for kind, name, table, keys, text in _COUNTS:
            labels = ["tracker", "name", "direction"][: 1 + len(keys)]
            family = kind(f"tracker_{name}", text, labels=labels)
            for tracker, figures in status["trackers"].items():
                for (part, counts), key in product(figures.get(table, {}).items(), keys):
                    family.add_metric([tracker, part, key][: len(labels)], counts[key])
            if family.samples:
                yield family
        refused = CounterMetricFamily("tracker_refused", "Refusals.", labels=["reason"])
        for code, count in status["refusals"].items():
            refused.add_metric([code], count)
        yield refused
        bounds = [*(f"{bound:g}" for bound in STEP_BOUNDS), "+Inf"]
        yield HistogramMetricFamily(
            "tracker_step_seconds",
            "From starting on a message to having published its estimates.",
            buckets=list(zip(bounds, accumulate(steps), strict=True)),
            sum_value=worked,
        )
        if log := status["log"]:
            failed = log["fault"] is not None
            yield GaugeMetricFamily("tracker_log_failed", "1 while unable to log.", value=failed)
            yield CounterMetricFamily("tracker_unlogged", "Not logged.", value=log["unlogged"])
