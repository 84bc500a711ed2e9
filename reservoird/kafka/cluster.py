"""Questions to a cluster. Every call blocks for a few seconds at most, and any thread may ask."""

import ctypes
import sys
import time
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from confluent_kafka import (
    IsolationLevel,
    KafkaError,
    KafkaException,
    TopicCollection,
    TopicPartition,
    __version__,
)
from confluent_kafka.admin import AdminClient, ConfigResource, NewTopic, OffsetSpec, ResourceType  # type: ignore[attr-defined]

from reservoird.errors import Unavailable
from reservoird.kafka.client import Connection, explain
from reservoird.kafka.offsets import Offsets
from reservoird.suggest import nearest

TIMEOUT = 4.0
_ASK_BY_NAME_UP_TO = 8


class Missing(Unavailable):
    """A topic that does not exist, or that we may not see."""


class Layout(NamedTuple):
    partitions: dict[str, int]  # how many each topic has
    denied: set[str]
    brokers: int
    cluster_id: str


def _take_id(description: Any) -> str:
    """This release of the binding keeps a reference to every id that it makes, and we ask for them all day."""
    topic_id, control = vars(description).pop("topic_id"), object()
    if str(__version__).startswith("2.16.") and sys.getrefcount(topic_id) == sys.getrefcount(control) + 1:
        ctypes.pythonapi.Py_DecRef(ctypes.py_object(topic_id))
    return str(topic_id)


class Cluster:
    def __init__(self, connection: Connection) -> None:
        self.connection = connection
        self._admin = connection.open(AdminClient, {})
        self._has_controller = True

    def _metadata(self, topic: str | None = None) -> Any:
        deadline, patience = time.monotonic() + TIMEOUT, 0.5
        while True:
            try:
                metadata = self._admin.list_topics(topic, timeout=patience)
            except KafkaException as error:
                self._admin.poll(0)
                patience = deadline - time.monotonic()
                if patience < 0.1 or self.connection.refused:
                    raise self._unreachable(error) from None
            else:
                self._admin.poll(0)
                self.connection.refused, self.connection.last_failure = False, ""
                # librdkafka's built-in broker names none, and would leave describe_topics waiting.
                self._has_controller = metadata.controller_id in metadata.brokers
                return metadata

    def _unreachable(self, error: KafkaException) -> Unavailable:
        connection = self.connection
        return Unavailable(f"cannot reach Kafka at {connection.address}: {connection.last_failure or explain(error)}")

    def layout(self, names: list[str] | None = None) -> Layout:
        """Of the named topics, or of all."""
        by_name = names and len(names) <= _ASK_BY_NAME_UP_TO
        answers = [self._metadata(name) for name in names or ()] if by_name else [self._metadata()]
        topics = {name: topic for answer in answers for name, topic in answer.topics.items()}
        codes = {name: topic.error.code() for name, topic in topics.items() if topic.error}
        return Layout(
            {name: len(topic.partitions) for name, topic in topics.items() if topic.partitions},
            {name for name, code in codes.items() if code == KafkaError.TOPIC_AUTHORIZATION_FAILED},
            len(answers[0].brokers),
            answers[0].cluster_id or "",
        )

    def missing(self, name: str, layout: Layout) -> Missing:
        if name in layout.denied:
            return Missing(f'not authorized to see the topic "{name}": grant Describe and Read on it')
        close = nearest(name, (known for known in self.layout().partitions if not known.startswith("__")), 0.5)
        hint = f'; did you mean "{close}"?' if close else ""
        return Missing(f'the topic "{name}" does not exist at {self.connection.address}{hint}')

    def log_ids(self, layout: Layout, names: Iterable[str]) -> dict[str, str]:
        """Each changes when its topic is made again. Topics that have just gone are left out."""
        ids = dict.fromkeys(names, layout.cluster_id)
        if not ids or not self._has_controller:
            return ids
        for name, answer in self._admin.describe_topics(TopicCollection(list(ids)), request_timeout=TIMEOUT).items():
            try:
                ids[name] += f"/{_take_id(answer.result())}"
            except KafkaException as error:
                if error.args[0].code() != KafkaError.UNKNOWN_TOPIC_OR_PART:
                    raise self._unreachable(error) from None
                del ids[name]
        return ids

    def offsets(self, partitions: Iterable[tuple[str, int]], at: str | int, committed: bool = True) -> Offsets:
        """At `earliest`, `latest` or a time in milliseconds. Partitions that do not answer are left out.

        With `committed`, the latest offset stops before the first open transaction.
        """
        spec = getattr(OffsetSpec, at)() if isinstance(at, str) else OffsetSpec.for_timestamp(at)
        asked = {TopicPartition(*partition): spec for partition in partitions}
        if not asked:
            return {}
        isolation = IsolationLevel.READ_COMMITTED if committed else IsolationLevel.READ_UNCOMMITTED
        found = {}
        for where, answer in self._admin.list_offsets(
            asked, isolation_level=isolation, request_timeout=TIMEOUT
        ).items():
            if answer.exception() is None:
                found[where.topic, where.partition] = answer.result().offset
        past_the_end = [partition for partition, offset in found.items() if offset < 0]
        found = {partition: offset for partition, offset in found.items() if offset >= 0}
        return found | (self.offsets(past_the_end, "latest") if isinstance(at, int) else {})

    def offsets_of(
        self, topic: str, partitions: Iterable[int], at: str | int, committed: bool = True
    ) -> dict[int, int]:
        """Like `offsets`, but of every partition asked for, or it raises."""
        asked = [(topic, partition) for partition in partitions]
        deadline = time.monotonic() + TIMEOUT
        found = self.offsets(asked, at, committed)
        while silent := [partition for partition in asked if partition not in found]:
            if time.monotonic() > deadline:
                raise Unavailable(f'partition {silent[0][1]} of "{topic}" has no leader that answers')
            time.sleep(0.1)
            self._metadata(topic)
            found |= self.offsets(silent, at, committed)
        return {partition: offset for (_, partition), offset in found.items()}

    def topic_config(self, name: str) -> dict[str, str]:
        resource = ConfigResource(ResourceType.TOPIC, name)
        try:
            entries = self._admin.describe_configs([resource], request_timeout=TIMEOUT)[resource].result()
        except KafkaException as error:
            raise Unavailable(f'cannot read the config of "{name}" (DescribeConfigs): {explain(error)}') from None
        return {setting: entry.value for setting, entry in entries.items()}

    def create(self, name: str, partitions: int, config: Mapping[str, str], dry_run: bool = False) -> None:
        """With the broker's default replication, and its default partitions for -1."""
        topic = NewTopic(name, partitions, -1, config=dict(config))
        try:
            self._admin.create_topics([topic], request_timeout=4 * TIMEOUT, validate_only=dry_run)[name].result()
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                raise Unavailable(
                    f'cannot create the topic "{name}": {explain(error)} Create it yourself and grant Write on it, '
                    "or grant Create."
                ) from None
        deadline = time.monotonic() + TIMEOUT
        while not dry_run and name not in self.layout([name]).partitions and time.monotonic() < deadline:
            time.sleep(0.05)
