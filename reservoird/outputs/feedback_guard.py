"""Keeps Kafka outputs from writing into the topics that we read, and patterns from reading what we write.

The config's rules do that for an output with the source's address. Another address may lead to the same cluster, and
only the clusters' ids can tell.
"""

import time
from collections.abc import Collection, Sequence
from contextlib import suppress

from reservoird.common.errors import ReservoirdError, Unavailable
from reservoird.config.model import Config
from reservoird.config.outputs import KafkaOutputSettings
from reservoird.kafka.admin.cluster import Cluster
from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.connection.timeouts import call_with_timeout
from reservoird.kafka.log_id import has_topic_id, is_another_log, needs_controller
from reservoird.outputs.base import Delivery, SamplerToTry
from reservoird.outputs.kafka_output import KafkaOutput

_MOST_COMPARED = 8
_TRUSTED_FOR = 60.0  # an address can come to mean another cluster
_RETRY_AFTER = 10.0
_PATIENCE_AT_START = 3.0


class WritesToSource(ReservoirdError):
    """An output's topic is one that we read, or keep state in."""


def is_same_cluster(source: Cluster, target: Cluster, names: Collection[str]) -> bool | None:
    """Compares the cluster ids and then the ids of these topics, since clusters can be set up with one cluster id.

    None means that no topic among them is on both. Raises Unavailable if there is no definite answer.
    """
    if source is target:
        return True
    asked = list(names)[:_MOST_COMPARED]
    here, there = source.list_topics(asked), target.list_topics(asked)
    if is_another_log(here.cluster_id, there.cluster_id):
        return False
    ours = source.log_ids(here, here.partitions)
    theirs = target.log_ids(there, ours.keys() & there.partitions.keys())
    if any(map(needs_controller, (*ours.values(), *theirs.values()))):
        raise Unavailable("the brokers name no controller")
    if not all(map(has_topic_id, (*ours.values(), *theirs.values()))):
        return True  # nothing tells them apart
    if any(not is_another_log(ours[name], theirs[name]) for name in theirs):
        return True
    if theirs:
        if source.log_ids(here, ours) != ours:
            raise Unavailable("a topic was made again while the two were compared")
        return False
    if ours and ours.keys() <= there.errors.keys():
        raise target.missing(min(ours), there)
    return None


class _Comparison:
    """Remembers the last definite answer of `is_same_cluster`. One thread uses it at a time."""

    def __init__(self, source: Cluster, target: Cluster) -> None:
        self._source, self._target = source, target
        self._is_same: bool | None = None
        self._ask_at = 0.0

    def is_same(self, names: Collection[str]) -> bool | None:
        if self._is_same is not None and time.monotonic() < self._ask_at:
            return self._is_same
        try:
            self._is_same = is_same_cluster(self._source, self._target, names)
        except Unavailable as error:
            if self._is_same is None:
                address = self._target.connection.address
                raise Unavailable(f"cannot tell yet whether {address} is the source cluster: {error}") from None
        self._ask_at = time.monotonic() + _TRUSTED_FOR
        return self._is_same


class GuardedKafkaOutput(KafkaOutput):
    """A Kafka output that writes to the name of a sampled topic, or of the state topic, only on another cluster."""

    def __init__(
        self, name: str, settings: KafkaOutputSettings, config: Config, source: Cluster, identity: str | None
    ) -> None:
        super().__init__(name, settings, config, source, identity)
        self._comparison = _Comparison(source, self._target)
        self._protected = {topic.name: "a topic that is sampled" for topic in config.topics if topic.name}
        if config.state.topic:
            self._protected[config.state.topic] = "the state topic"
        self._specs = [
            (topic.name, str(sampler))
            for topic in config.topics
            if topic.name and name in config.outputs_of(topic)
            for sampler in topic.samplers
        ]

    def write_together(self, deliveries: Sequence[Delivery]) -> list[int | None]:
        for delivery in deliveries:
            self._refuse_source(delivery.snapshot.spec.topic, delivery.snapshot.spec.name)
        return super().write_together(deliveries)

    def try_out(self, samplers: Sequence[SamplerToTry]) -> None:
        for each in samplers:
            self._refuse_source(each.topic, each.name)
        super().try_out(samplers)

    def refuse_known_source(self) -> None:
        """For the topics that the config names. If there is no answer yet, `write` asks again."""
        clashes = {name: what for spec in self._specs for name, what in self._clashes(*spec).items()}

        def refuse() -> None:
            if is_same_cluster(self._source, self._target, [self._specs[0][0], *clashes]):
                raise self._refusal(*next(iter(clashes.items())))

        with suppress(Unavailable, TimeoutError):
            if clashes:
                call_with_timeout(_PATIENCE_AT_START, refuse)

    def _clashes(self, topic: str, sampler: str) -> dict[str, str]:
        """The names that this sampler writes to and must not on the source cluster, each with what it is there."""
        written = (self._settings.topic_for(topic, sampler), self._settings.manifest_topic)
        return {
            name: self._protected.get(name, "a topic that is sampled")
            for name in written
            if name == topic or name in self._protected
        }

    def _refuse_source(self, topic: str, sampler: str) -> None:
        for name, what in self._clashes(topic, sampler).items():
            is_same = self._comparison.is_same({name, topic})
            if is_same:
                raise self._refusal(name, what)
            # A broker may not have heard of a topic yet. The controller, which creates topics, has.
            if is_same is None and self._is_unheard_of(topic):
                raise Unavailable(f'cannot tell yet whether "{name}" is on the source cluster: its brokers disagree')

    def _is_unheard_of(self, topic: str) -> bool:
        """Whether the output's cluster has this topic, although a broker has just denied it."""
        with suppress(Unavailable):  # we need not be allowed to create it
            return not self._target.create(topic, -1, {}, dry_run=True)
        return False

    def _refusal(self, name: str, what: str) -> WritesToSource:
        return WritesToSource(
            f'the output "{self._name}" would write into "{name}", which is {what}: '
            f"{self._target.connection.address} is the source cluster. Give the output another topic or cluster"
        )


class OutputTopicDetector:
    """Tells `fetch_metadata` which of the topics that a pattern matches are written by our own outputs.

    It covers the outputs that reach the source cluster by another address.
    """

    def __init__(self, config: Config, source: Cluster) -> None:
        self.config = config
        self._source = source
        self._comparisons: dict[str, _Comparison] = {}
        self._failures: dict[str, tuple[float, str]] = {}  # by output, when to ask again and why

    def among(self, names: Collection[str]) -> tuple[set[str], dict[str, str]]:
        """Those that are ours, and those of which that is not known yet, each with the cause."""
        config, ours, unknown = self.config, set[str](), dict[str, str]()
        named = {topic.name for topic in config.topics}
        for output_name, output in config.kafka_outputs.items():
            if config.is_source_cluster(output):
                continue
            # Under a bare `{topic}` any topic could be ours. Those are read, and the output refuses to write them.
            suspects = [
                name
                for name in names
                if name not in named
                and (output.topic != "{topic}" or name == output.manifest_topic)
                and config.could_write(output, name)
            ]
            others = [name for name in names if name not in suspects]
            try:
                if suspects and self._is_source(output_name, output, [*others[: _MOST_COMPARED // 2], *suspects]):
                    ours.update(suspects)
            except Unavailable as error:
                for name in suspects:
                    unknown[name] = (
                        f'"{name}" is not sampled yet, since the output "{output_name}" may write it: {error}'
                    )
        return ours, {name: why for name, why in unknown.items() if name not in ours}

    def _is_source(self, name: str, output: KafkaOutputSettings, topics: list[str]) -> bool:
        retry_at, cause = self._failures.get(name, (0.0, ""))
        if time.monotonic() < retry_at:  # waiting for a dead cluster every time would hold up the other topics
            raise Unavailable(cause)
        if name not in self._comparisons:
            self._comparisons[name] = _Comparison(self._source, Cluster(Connection(output.kafka or self.config.kafka)))
        try:
            return bool(self._comparisons[name].is_same(topics))
        except Unavailable as error:
            self._failures[name] = (time.monotonic() + _RETRY_AFTER, str(error))
            raise
