"""A Kafka client for tests, which creates topics, produces to them and reads them back."""

import itertools
import secrets
import time
from typing import NamedTuple

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    ConsumerGroupTopicPartitions,
    KafkaError,
    KafkaException,
    Producer,
    TopicPartition,
)
from confluent_kafka.admin import (
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewPartitions,
    NewTopic,
    OffsetSpec,
)

from tests.support.waiting import wait_until

QUIET = {"log_level": 0, "error_cb": lambda _: None}
"""For clients that are expected to meet a broker that is down."""

_TIMEOUT = 60


class Record(NamedTuple):
    """A record to produce, where a bare value will not do. A timestamp of 0 is the present."""

    value: bytes | None
    key: bytes | None = None
    headers: list | None = None
    partition: int | None = None
    timestamp: int = 0


class Kafka:
    """A client whose topics and groups start with `prefix`, so that many tests can share a broker."""

    def __init__(self, bootstrap, properties=None):
        self.bootstrap = bootstrap
        self.prefix = f"test-{secrets.token_hex(5)}"
        self.properties = {"bootstrap.servers": bootstrap, **(properties or {})}
        self.admin = AdminClient({**self.properties, **QUIET})

    def name(self, suffix):
        return f"{self.prefix}-{suffix}"

    def topics(self):
        """The cluster's topics, each with its number of partitions."""
        return {name: len(topic.partitions) for name, topic in self.admin.list_topics(timeout=_TIMEOUT).topics.items()}

    def create_topic(self, name=None, partitions=1, config=None, replicas=-1):
        """Return the topic's name once all its partitions take requests."""
        name = name or self.name(secrets.token_hex(3))
        self.admin.create_topics([NewTopic(name, partitions, replicas, config=config or {})])[name].result(_TIMEOUT)
        self._wait_for_leaders(name, partitions)
        return name

    def configure_topic(self, topic, config):
        entries = [
            ConfigEntry(name, value, incremental_operation=AlterConfigOpType.SET) for name, value in config.items()
        ]
        resource = ConfigResource("topic", topic, incremental_configs=entries)
        self.admin.incremental_alter_configs([resource])[resource].result(_TIMEOUT)

    def grow_topic(self, topic, partitions):
        self.admin.create_partitions([NewPartitions(topic, partitions)])[topic].result(_TIMEOUT)
        self._wait_for_leaders(topic, partitions)

    def delete_topics(self, *names):
        if names:
            for deletion in self.admin.delete_topics(list(names)).values():
                deletion.result(_TIMEOUT)
            wait_until(lambda: self.topics().keys().isdisjoint(names), f"{names} to go")

    def delete_own_topics(self):
        self.delete_topics(*(name for name in self.topics() if name.startswith(self.prefix)))

    def produce(self, topic, records, partition=None, properties=None):
        """Write values or `Record`s, and return when all have arrived.

        Those for which no partition is named are dealt out to all partitions in turn.
        """
        failures = []
        producer = Producer(
            {
                **self.properties,
                "enable.idempotence": True,
                "delivery.report.only.error": True,
                "on_delivery": lambda error, _: failures.append(error),
                **(properties or {}),
            }
        )
        known = producer.list_topics(topic, timeout=_TIMEOUT).topics[topic].partitions
        assert known, f"no topic {topic}"
        turns = itertools.cycle(sorted(known) if partition is None else [partition])
        for record, turn in zip(records, turns, strict=False):
            while True:
                try:
                    _send(producer, topic, record, turn)
                    break
                except BufferError:
                    producer.poll(0.01)
        undelivered = producer.flush(_TIMEOUT)
        assert not undelivered and not failures, f"{topic}: {undelivered} records undelivered, errors {failures[:3]}"

    def read(self, topic, properties=None):
        """Every committed message that the topic holds now, by partition and offset."""
        consumer = Consumer(
            {
                **self.properties,
                "group.id": self.name("reader"),
                "enable.auto.commit": False,
                "enable.partition.eof": True,
                "isolation.level": "read_committed",
                "fetch.wait.max.ms": 10,
                **(properties or {}),
            }
        )
        try:
            unfinished = set(range(self.topics()[topic]))
            consumer.assign([TopicPartition(topic, partition, OFFSET_BEGINNING) for partition in unfinished])
            messages, deadline = [], time.monotonic() + _TIMEOUT
            while unfinished:
                assert time.monotonic() < deadline, f"partitions {unfinished} of {topic} never ended"
                for message in consumer.consume(10_000, 0.05):
                    if message.error() is None:
                        messages.append(message)
                    elif message.error().code() == KafkaError._PARTITION_EOF:
                        unfinished.discard(message.partition())
                    else:
                        raise KafkaException(message.error())
        finally:
            consumer.close()
        return sorted(messages, key=lambda message: (message.partition(), message.offset()))

    def first_offset(self, topic, partition):
        """Of the first record that can be read, which compaction moves although the log's start stays."""
        consumer = Consumer({**self.properties, "group.id": self.name("reader"), "enable.auto.commit": False})
        try:
            consumer.assign([TopicPartition(topic, partition, OFFSET_BEGINNING)])
            return consumer.poll(_TIMEOUT).offset()
        finally:
            consumer.close()

    def end_offsets(self, topic):
        """The high watermark of each partition, in order."""
        wanted = [TopicPartition(topic, partition) for partition in range(self.topics()[topic])]
        answers = self.admin.list_offsets(dict.fromkeys(wanted, OffsetSpec.latest()), request_timeout=_TIMEOUT)
        return [answers[partition].result().offset for partition in wanted]

    def committed_offsets(self, group, topic):
        """What a lag tool sees: the group's offset for each partition that has one."""
        answer = self.admin.list_consumer_group_offsets([ConsumerGroupTopicPartitions(group)])[group].result(_TIMEOUT)
        return {each.partition: each.offset for each in answer.topic_partitions if each.topic == topic}

    def _wait_for_leaders(self, topic, partitions):
        def led():
            try:
                return self.topics().get(topic) == partitions and self.end_offsets(topic)
            except (KafkaException, KeyError):  # the brokers learn of a topic one by one
                return False

        wait_until(led, f"the leaders of {topic}")


def _send(producer, topic, record, turn):
    if isinstance(record, Record):
        partition = turn if record.partition is None else record.partition
        producer.produce(topic, record.value, record.key, partition, timestamp=record.timestamp, headers=record.headers)
    else:
        producer.produce(topic, record, None, turn)
