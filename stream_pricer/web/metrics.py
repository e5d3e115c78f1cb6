"""Prometheus metrics. docs/operations.md lists them."""

import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from stream_pricer.pricing.decision import PHASES, Decider
from stream_pricer.reporting.alerts import ALERTS
from stream_pricer.stored.journal import Tally

if TYPE_CHECKING:
    from stream_pricer.kafka.cluster.connection import Connection

_PREFIX = "stream_pricer_"
_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)


def name_deployment(registry: CollectorRegistry, name: str) -> None:
    """By this, the rules in deploy/alerts.yml judge each deployment apart."""
    text = "1, under the name of the worker's deployment."
    Gauge(_PREFIX + "info", text, ["name"], registry=registry).labels(name).set(1)


class _Counters:
    """One process's counters, each fed by a name in its tallies."""

    def __init__(self, connection: "Connection | None", beside: "_Counters | None" = None) -> None:
        """With `beside`, it adds its own to those of another role in the same process."""
        self.registry: CollectorRegistry = beside.registry if beside else CollectorRegistry()
        self._fed: dict[str, Counter] = {}
        if beside is None:
            ProcessCollector(registry=self.registry)
            self._counter("rejected_records", "Records sent to the rejected topic.", "rejected")
        if connection:
            self._watch(connection)

    def _watch(self, connection: "Connection") -> None:
        Gauge(
            _PREFIX + "broker_silence_seconds",
            "Since any broker answered this worker, which asks every five.",
            registry=self.registry,
        ).set_function(lambda: connection.silence)
        Gauge(
            _PREFIX + "token_renewal_failing",
            "1 while the OAUTHBEARER token is due and cannot be renewed.",
            registry=self.registry,
        ).set_function(lambda: bool(connection.tokens and connection.tokens.failing))
        self.topic_faults = Gauge(
            _PREFIX + "topic_faults", "Missing or misconfigured topics.", registry=self.registry
        )

    def _counter(self, name: str, text: str, source: str) -> None:
        self._fed[source] = Counter(_PREFIX + name, text, registry=self.registry)

    def _labelled(self, name: str, text: str, label: str, sources: tuple[str, ...]) -> None:
        counter = Counter(_PREFIX + name, text, [label], registry=self.registry)
        self._fed |= {source: counter.labels(source) for source in sources}

    def _feed(self, tally: Tally) -> None:
        for source, counter in self._fed.items():
            counter.inc(tally.counts.get(source, 0))


class PricerMetrics(_Counters):
    def __init__(self, connection: "Connection | None") -> None:
        super().__init__(connection)
        self._labelled("quotes", "Quotes made.", "phase", sources=PHASES)
        self._counter("late_quotes", "Quotes made later than choices.patience.", "late")
        self._counter("warned_quotes", "Quotes that carry a warning.", "warned")
        self._counter("optimised_prices", "Prices that the model was free to set.", "optimised")
        self._labelled(
            "limited_prices",
            "Optimised prices held by a bound, or by the floor on sensitivity.",
            "limit",
            sources=("at_min", "at_max", "floored"),
        )
        self.batch_seconds = Histogram(
            _PREFIX + "batch_duration_seconds",
            "From taking a batch of arrivals to the acknowledgement of its quotes.",
            buckets=_SECONDS,
            registry=self.registry,
        )
        self._version = Gauge(
            _PREFIX + "serving_model_version", "The version in use, or 0.", registry=self.registry
        )
        self._paused = Gauge(_PREFIX + "paused", "1 during a pause.", registry=self.registry)

    def add(self, tally: Tally, decider: Decider) -> None:
        self._feed(tally)
        self._version.set((decider.model and decider.model.version) or 0)
        self._paused.set(decider.paused)


class LearnerMetrics(_Counters, Collector):
    """Only the leader has `status`, so a sum over learners counts the join once."""

    def __init__(
        self,
        connection: "Connection | None",
        status: Callable[[], dict[str, Any] | None],
        beside: _Counters | None = None,
    ) -> None:
        super().__init__(connection, beside)
        self._status = status
        self._counter("choices", "Valid choices read.", "choices")
        self.registry.register(self)

    def add(self, tally: Tally) -> None:
        self._feed(tally)

    def collect(self) -> Iterator[Metric]:
        status = self._status()
        yield GaugeMetricFamily(_PREFIX + "leader", "1 on the learner that leads.", bool(status))
        if status is None:
            return
        model = status["model"] or {}
        counts = status["counts"]
        for name, text, value in (
            ("samples", "Distinct arrivals learned from.", status["samples"]),
            ("open_quotes", "Sampled quotes that wait for their outcome.", status["open_quotes"]),
            ("episode", "The newest episode.", status["episode"]),
            ("model_version", "The newest version, or 0.", model.get("version", 0)),
            ("model_timestamp_seconds", "When it was fitted.", model.get("time", 0)),
            ("status_age_seconds", "The age of these figures.", time.time() - status["time"]),
        ):
            yield GaugeMetricFamily(_PREFIX + name, text, value)
        raised = {alert["name"] for alert in status["alerts"]}
        outcomes = {k.removeprefix("choice_"): v for k, v in counts.items() if "choice_" in k}
        refits = {"ok": counts.get("refits", 0), "failed": counts.get("refits_failed", 0)}
        for kind, name, text, label, values in (
            (
                GaugeMetricFamily,
                "alert",
                "1 while raised.",
                "alert",
                {a: a in raised for a in ALERTS},
            ),
            (
                GaugeMetricFamily,
                "lag_records",
                "Records not yet dealt with.",
                "topic",
                status["lag"],
            ),
            (CounterMetricFamily, "join_outcomes", "What became of choices.", "outcome", outcomes),
            (CounterMetricFamily, "refits", "Refits run.", "result", refits),
        ):
            family = kind(_PREFIX + name, text, labels=[label])
            for key, value in values.items():
                family.add_metric([key], value)
            yield family
