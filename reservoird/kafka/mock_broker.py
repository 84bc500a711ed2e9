"""librdkafka's built-in broker, for the demo. It keeps about 5 MB a partition, and listens on loopback."""

import logging

from confluent_kafka import Producer


class MockBroker:
    """A broker inside this process, with one topic and a producer for it. `reservoird demo` uses it."""

    PARTITIONS = 4

    def __init__(self, topic: str) -> None:
        self._topic = topic
        quiet = logging.getLogger("librdkafka.builtin")
        quiet.setLevel(logging.ERROR)
        self._producer = Producer({"test.mock.num.brokers": 1, "compression.type": "lz4", "logger": quiet})
        broker = next(iter(self._producer.list_topics(topic, timeout=10).brokers.values()))
        self.address = f"{broker.host}:{broker.port}"

    def produce(self, partition: int, key: bytes, value: bytes) -> None:
        self._producer.produce(self._topic, value, key, partition)

    def flush(self) -> None:
        self._producer.flush(10)
