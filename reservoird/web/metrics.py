"""The Prometheus metrics. They are computed from `Status` at each scrape, so they cost the daemon's loop nothing."""

import platform
from collections.abc import Callable, Iterable, Iterator
from itertools import accumulate
from typing import TypeAlias, get_args

from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, HistogramMetricFamily, Metric
from prometheus_client.registry import Collector

from reservoird import __version__
from reservoird.engine.diagnostics.standing_warning import KINDS
from reservoird.engine.record_filter import REASONS
from reservoird.engine.status import OutputStatus, SamplerStatus, StandstillKind, Status, Timings, TopicStatus
from reservoird.kafka.connection.clients import library_version
from reservoird.web.measures import current_figures

Series: TypeAlias = Iterable[tuple[tuple[str, ...], float]]
_BOUNDS = ("estimate", "low", "high")


def registry_for(status: Status) -> CollectorRegistry:
    registry = CollectorRegistry()
    registry.register(_StatusCollector(status))
    ProcessCollector(registry=registry)
    return registry


def _family(name: str, meaning: str, labels: tuple[str, ...], series: Series) -> Metric:
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    family = kind(f"reservoird_{name}", meaning, labels=labels)
    for values, number in series:
        family.add_metric(values, number)
    return family


def _histogram(name: str, meaning: str, labels: tuple[str, ...], series: dict[tuple[str, ...], Timings]) -> Metric:
    family = HistogramMetricFamily(f"reservoird_{name}", meaning, labels=labels)
    for values, timings in series.items():
        bounds = [*map(str, Timings.BOUNDS), "+Inf"]
        family.add_metric(values, list(zip(bounds, accumulate(timings.counts), strict=True)), timings.total)
    return family


def _earliest(*times: float) -> float:
    """Returns the earliest of the times that are not zero, or zero."""
    return min(filter(None, times), default=0.0)


_OF_PROCESS: dict[str, tuple[str, Callable[[Status], float]]] = {
    "ready": ("1 if /-/ready says so.", lambda s: s.why_unready() is None),
    "rebalances_total": ("Changes to this replica's partitions.", lambda s: s.rebalances),
    "kafka_errors_total": ("Errors that the source cluster's clients reported.", lambda s: s.kafka_errors),
    "checkpoint_failures_total": ("Checkpoints that failed.", lambda s: s.checkpoint_failures),
    "last_checkpoint_timestamp_seconds": ("When the stored state was last current.", lambda s: s.last_checkpoint),
    "config_last_reload_successful": ("0 after a reload that was refused.", lambda s: s.reload_error is None),
}
_OF_TOPIC: dict[str, tuple[str, Callable[[TopicStatus], float]]] = {
    "messages_consumed_total": ("Records read.", lambda t: t.messages),
    "bytes_consumed_total": (
        "Bytes of keys and values scanned (estimated in bulk), or fetched by seek.",
        lambda t: t.bytes,
    ),
    "offsets_covered_total": ("Offsets read or sought past.", lambda t: t.covered),
    "offsets_sought_past_total": ("Offsets covered without being read.", lambda t: t.sought_past),
    "publisher": ("1 if this process writes the topic's snapshots.", lambda t: t.publishes),
}
_OF_SAMPLER: dict[str, tuple[str, Callable[[SamplerStatus], float]]] = {
    "sample_size": ("Records held, over all groups and open windows.", lambda s: s.size),
    "sample_seen": ("Records that the sampler could have kept.", lambda s: s.seen),
    "group_overflow_records": ("Records seen by the group __other__, in open windows.", lambda s: s.overflow),
    "messages_filtered_total": ("Records that failed `where`.", lambda s: s.filtered),
    "sample_unredactable_records": (
        "Records left out of the newest snapshot because they could not be redacted.",
        lambda s: s.latest.manifest["skipped"].get("unredactable", 0) if s.latest else 0,
    ),
}
_OF_OUTPUT: dict[str, tuple[str, Callable[[OutputStatus], float]]] = {
    "snapshots_total": ("Snapshots written.", lambda o: o.written),
    "snapshot_failures_total": ("Attempts to write a snapshot that failed.", lambda o: o.failures),
    "snapshot_records_refused_total": ("Records that the output refused for good.", lambda o: o.left_out),
    "last_snapshot_timestamp_seconds": ("When the output last took a snapshot.", lambda o: o.last_success),
}


class _StatusCollector(Collector):
    """Runs on HTTP threads. It needs no lock: the loop replaces the dicts in `Status`, and never resizes them."""

    def __init__(self, status: Status) -> None:
        self._status = status

    def collect(self) -> Iterator[Metric]:
        status, topics = self._status, self._status.topics
        samplers = {(t, name): sampler for t, topic in topics.items() for name, sampler in topic.samplers.items()}
        outputs = {(*at, name): output for at, sampler in samplers.items() for name, output in sampler.outputs.items()}
        for name, (meaning, of_process) in _OF_PROCESS.items():
            yield _family(name, meaning, (), [((), of_process(status))])
        for name, (meaning, of_topic) in _OF_TOPIC.items():
            yield _family(name, meaning, ("topic",), (((t,), of_topic(topic)) for t, topic in topics.items()))
        for name, (meaning, of_sampler) in _OF_SAMPLER.items():
            yield _family(name, meaning, ("topic", "sampler"), ((at, of_sampler(s)) for at, s in samplers.items()))
        for name, (meaning, of_output) in _OF_OUTPUT.items():
            series = ((at, of_output(output)) for at, output in outputs.items())
            yield _family(name, meaning, ("topic", "sampler", "output"), series)
        yield _family(
            "snapshot_waiting_since_timestamp_seconds",
            "Since when a snapshot has waited to be built, or for the output; 0 if none waits.",
            ("topic", "sampler", "output"),
            ((at, _earliest(output.waiting_since, topics[at[0]].due_since)) for at, output in outputs.items()),
        )
        yield _family(
            "consumer_lag_messages",
            "Offsets between the furthest behind of the topic's samplers and the end of the partition.",
            ("topic", "partition"),
            (((t, str(partition)), lag) for t, topic in topics.items() for partition, lag in topic.lag.items()),
        )
        yield _family(
            "offsets_lost_total",
            "Offsets that left the log before they were read.",
            ("topic", "reason"),
            (((t, why), topic.lost[why]) for t, topic in topics.items() for why in ("retention", "truncation")),
        )
        yield _family(
            "standstill",
            "1 while the topic has work of this kind left that has stopped moving.",
            ("topic", "kind"),
            (((t, kind), (t, kind) in status.standstills) for t in topics for kind in get_args(StandstillKind)),
        )
        yield _family(
            "messages_skipped_total",
            "Records that the sampler could not use.",
            ("topic", "sampler", "reason"),
            (((*at, reason), sampler.skipped[reason]) for at, sampler in samplers.items() for reason in REASONS),
        )
        standing = {(*at, warning.kind) for at, sampler in samplers.items() for warning in sampler.warnings}
        yield _family(
            "warnings",
            "1 while a warning of this kind stands. The status page and the log give its text.",
            ("topic", "sampler", "kind"),
            (((*at, kind), (*at, kind) in standing) for at in samplers for kind in KINDS),
        )
        figures = {(*at, name): each for at, s in samplers.items() for name, each in current_figures(s).items()}
        bounds = (((*at, bound), getattr(each, bound)) for at, each in figures.items() for bound in _BOUNDS)
        yield _family(
            "measure",
            "A measure's estimate, and the ends of its 95% margin, in the newest snapshot or closed window.",
            ("topic", "sampler", "measure", "bound"),
            ((labels, number) for labels, number in bounds if number is not None),
        )
        yield _family(
            "measure_rough",
            "1 if the measure's margin cannot be trusted.",
            ("topic", "sampler", "measure"),
            ((at, each.rough) for at, each in figures.items() if each.estimate is not None),
        )
        versions = (__version__, platform.python_version(), library_version())
        yield _family("build_info", "Always 1.", ("version", "python", "librdkafka"), [(versions, 1)])
        by_output = {(name,): timings for name, timings in status.snapshot_timings.items()}
        yield _histogram("snapshot_duration_seconds", "Time to write a snapshot.", ("output",), by_output)  # type: ignore[arg-type]
        yield _histogram(
            "checkpoint_duration_seconds", "Time to store a checkpoint.", (), {(): status.checkpoint_timings}
        )
