"""What the ingest counts."""

from collections.abc import Iterable

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram

from pumpscope_ingest.mqtt.messages import Reason


class IngestMetrics:
    """Labels are only ever stations that the service knows, so that strangers cannot make them grow."""

    def __init__(self, registry: CollectorRegistry, stations: Iterable[str]) -> None:
        def counter(name: str, meaning: str, label: str) -> Counter:
            return Counter(f"pumpscope_{name}", meaning, [label], registry=registry)

        self.stored = counter("readings_stored", "Readings written to the store, repeats included.", "station")
        self.refused = counter("readings_refused", "Readings that were decoded but not stored.", "reason")
        self.payloads_refused = counter("payloads_refused", "Payloads not stored, or not wholly.", "reason")
        self.lag = Histogram(
            "pumpscope_lag_seconds",
            "From the taking of an agent's live reading to its being stored.",
            buckets=(0.05, 0.1, 0.25, 0.5, 1, 2, 5, 10, 30, 60),
            registry=registry,
        )
        self.newest = Gauge(
            "pumpscope_newest_reading_timestamp_seconds",
            "The time of the newest reading stored since the service started.",
            ["station"],
            registry=registry,
        )
        for station in stations:
            self.stored.labels(station)
        for reason in Reason:
            self.refused.labels(reason.value)
            self.payloads_refused.labels(reason.value)
