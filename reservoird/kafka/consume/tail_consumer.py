"""Reads committed records that are not being sampled: the state topic, the manifest topic, and examples for `check`."""

import time
from collections.abc import Iterator, Mapping
from contextlib import closing
from typing import Any

from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

from reservoird.common.errors import Unavailable
from reservoird.kafka.connection.clients import ASSIGNED, Connection
from reservoird.kafka.consume.closing import close
from reservoird.kafka.consume.events import OffsetReset, PartitionEnd, ReadDenied, Records, split_into_events

_PATIENCE = 120
_FIXED = {**ASSIGNED, "fetch.queue.backoff.ms": 10}
# The log's end is reported only after this wait. But before Kafka 3.8 it is also the deadline of a read from tiered
# storage, so it is shortened only where a fetch cannot reach there: in a compacted topic, and at the end of a log.
_SHORT_WAIT = {**_FIXED, "fetch.wait.max.ms": 200}


class PositionDeleted(Unavailable):
    """The log no longer holds the position."""


class HangingTransaction(Unavailable):
    """A transaction has outlasted its timeout. Kafka can lose one's end, and the client has no call to mend that."""

    def __init__(self, topic: str) -> None:
        super().__init__(
            f'the topic "{topic}" cannot be read to its end; a transaction in it may be stuck. '
            f"If `kafka-transactions.sh find-hanging --topic {topic} --max-transaction-timeout 1` lists one, "
            "stop reservoird (every replica), end it with that tool's `abort`, and start again"
        )


class TailConsumer:
    """Follows some partitions of one topic from given offsets. One thread uses it at a time."""

    def __init__(
        self, connection: Connection, topic: str, starts: Mapping[int, int | None], is_compacted: bool = True
    ) -> None:
        """`starts` has each partition's first offset, or None for its beginning."""
        self._connection = connection
        self._topic = topic
        self.positions = {partition: start or 0 for partition, start in starts.items()}
        self._consumer = connection.open(Consumer, _SHORT_WAIT if is_compacted else _FIXED)
        self._consumer.assign([TopicPartition(topic, p, start or OFFSET_BEGINNING) for p, start in starts.items()])

    def read(self, wait: float) -> list[Any]:
        """Returns the next records, and moves `positions` past them.

        At the log's end, `positions` also moves past transaction markers and aborted records.
        """
        messages = self._consumer.consume(5000, 0) or self._consumer.consume(1, wait)
        records: list[Any] = []
        for event in split_into_events(messages, self._connection, self._topic):
            if isinstance(event, ReadDenied):
                raise Unavailable(event.message)
            if isinstance(event, OffsetReset):
                raise PositionDeleted(f'the topic "{self._topic}" was truncated or deleted while it was being read')
            if isinstance(event, Records):
                records += event.messages
            offset = event.offset if isinstance(event, PartitionEnd) else event.messages[-1].offset() + 1
            self.positions[event.partition] = max(offset, self.positions[event.partition])
        return records

    def close(self) -> None:
        close(self._consumer)


def read_to_end(
    connection: Connection, topic: str, starts: Mapping[int, int], ends: Mapping[int, int]
) -> Iterator[Any]:
    """Yields the committed records, at least up to `ends`. It waits for open transactions to end."""
    unread = {partition: start for partition, start in starts.items() if start < ends[partition]}
    if not unread:
        return
    with closing(TailConsumer(connection, topic, unread, is_compacted=False)) as tail:
        deadline = time.monotonic() + _PATIENCE
        while any(position < ends[partition] for partition, position in tail.positions.items()):
            if messages := tail.read(0.1):
                yield from messages
                deadline = time.monotonic() + _PATIENCE
            elif time.monotonic() > deadline:
                raise HangingTransaction(topic)


def try_reading(connection: Connection, ends: Mapping[str, int]) -> None:
    """Raises Unavailable unless partition 0 of each topic can be fetched. Only a fetch proves that we may read."""
    consumer = connection.open(Consumer, _SHORT_WAIT)
    try:
        consumer.assign([TopicPartition(topic, 0, end) for topic, end in ends.items()])
        unanswered, deadline = set(ends), time.monotonic() + 10
        while unanswered and time.monotonic() < deadline:
            for event in split_into_events(consumer.consume(100, 0.05), connection, None):
                if isinstance(event, ReadDenied):
                    raise Unavailable(event.message)
                unanswered.discard(event.topic)
        if unanswered:
            raise Unavailable(
                f'the topic "{min(unanswered)}" answers no fetch: {connection.last_failure or "timed out"}'
            )
    finally:
        close(consumer)
