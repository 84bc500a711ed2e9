"""What a consumer delivers, sorted into records and the events between them."""

import re
from itertools import compress, groupby, repeat
from operator import is_
from typing import Any, NamedTuple, TypeAlias

from confluent_kafka import KafkaError, Message

from reservoird.kafka.connection.clients import Connection


class Records(NamedTuple):
    """One partition's records, in the order of their offsets."""

    topic: str
    partition: int
    messages: list[Any]


class PartitionEnd(NamedTuple):
    """The consumer has reached the partition's end. Nothing readable lies between the last record and `offset`."""

    topic: str
    partition: int
    offset: int


class OffsetReset(NamedTuple):
    """The position is not in the log. The partition delivers nothing until it is assigned again."""

    topic: str
    partition: int
    diverged_at: int | None


class ReadDenied(NamedTuple):
    """The ACLs do not allow reading the topic."""

    topic: str

    @property
    def message(self) -> str:
        return f'not authorized to read the topic "{self.topic}": grant Read on it'


Event: TypeAlias = Records | PartitionEnd | OffsetReset | ReadDenied


def split_into_events(messages: list[Any], connection: Connection, topic: str | None) -> list[Event]:
    """Groups consumed messages into Records by partition, followed by the other events.

    For speed, no Python loop runs over the records. Give `topic` if all the messages are from that one.
    """
    others: list[Event] = []
    if any(map(Message.error, messages)):
        clean = list(map(is_, map(Message.error, messages), repeat(None)))  # KafkaError cannot be compared with None
        for message in compress(messages, map(is_, clean, repeat(False))):
            if event := _event_of_error(message, connection):
                others.append(event)
        messages = list(compress(messages, clean))
    found: dict[tuple[Any, Any], list[Any]] = {}
    for name, of_topic in [(topic, messages)] if topic else groupby(messages, Message.topic):
        for partition, run in groupby(of_topic, Message.partition):
            found.setdefault((name, partition), []).extend(run)
    return [*(Records(*where, run) for where, run in found.items()), *others]


def _event_of_error(message: Any, connection: Connection) -> Event | None:
    error = message.error()
    if error.code() == KafkaError._PARTITION_EOF:
        return PartitionEnd(message.topic(), message.partition(), message.offset())
    if error.code() == KafkaError._AUTO_OFFSET_RESET:
        diverged = re.search(r"truncation detected.*broker end offset is (\d+)", error.str())
        return OffsetReset(message.topic(), message.partition(), int(diverged[1]) if diverged else None)
    if error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED and message.topic():
        connection.errors += 1
        return ReadDenied(message.topic())
    if error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:  # only a commit needs the group
        connection.group_denied = True
    else:
        connection.note(error)
    return None
