"""Looks into a transaction that is still open, which other consumers cannot."""

from typing import Any

from confluent_kafka import Consumer, TopicPartition

from reservoird.kafka.connection.clients import ASSIGNED, Connection
from reservoird.kafka.consume.closing import close

_WAIT_SECONDS = 2.0
_ONE_BATCH = {"max.partition.fetch.bytes": 1, "queued.min.messages": 1, "fetch.wait.max.ms": 100}


def headers_at(connection: Connection, topic: str, partition: int, offset: int) -> dict[str, Any] | None:
    """The headers of the record at the offset, committed or not. None if it does not arrive in time."""
    consumer = connection.open(Consumer, {**ASSIGNED, **_ONE_BATCH, "isolation.level": "read_uncommitted"})
    try:
        consumer.assign([TopicPartition(topic, partition, offset)])
        message = consumer.poll(_WAIT_SECONDS)
        return None if message is None or message.error() else dict(message.headers() or ())
    except (SystemError, UnicodeDecodeError):  # a header's name is not UTF-8
        return {}
    finally:
        close(consumer)
