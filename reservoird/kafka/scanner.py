"""Reads assigned partitions in bulk. It joins no group."""

import logging
import re
import time
from collections.abc import Mapping, Sequence
from itertools import compress, groupby, repeat
from operator import is_
from typing import Any, NamedTuple, TypeAlias

from confluent_kafka import Consumer, KafkaError, KafkaException, Message, TopicPartition

from reservoird.kafka.budget import Budget
from reservoird.kafka.client import ASSIGNED, Connection, explain
from reservoird.kafka.closing import close
from reservoird.kafka.offsets import Offsets, Partition
from reservoird.logs import Throttle

log = logging.getLogger(__name__)
_BATCH = 2000
_SHORTEST_GATHER, _LONGEST_GATHER = 0.002, 0.2


class Cursor(NamedTuple):
    offset: int
    epoch: int | None = None  # of the record before `offset`; with it, the broker reveals a truncated log


class Records(NamedTuple):
    topic: str
    partition: int
    messages: list[Any]


class End(NamedTuple):
    """Nothing readable lies between the last record and `offset`."""

    topic: str
    partition: int
    offset: int


class Reset(NamedTuple):
    """The position is not in the log. The partition delivers nothing until it is assigned again."""

    topic: str
    partition: int
    diverged_at: int | None


class Denied(NamedTuple):
    topic: str

    @property
    def message(self) -> str:
        return f'not authorized to read the topic "{self.topic}": grant Read on it'


Event: TypeAlias = Records | End | Reset | Denied


def sort_out(messages: list[Any], connection: Connection, topic: str | None) -> list[Event]:
    """Records by partition, then everything else, with no Python loop over records. `topic` is given if known."""
    others: list[Event] = []
    if any(map(Message.error, messages)):
        clean = list(map(is_, map(Message.error, messages), repeat(None)))  # KafkaError cannot be compared with None
        for message in compress(messages, map(is_, clean, repeat(False))):
            if event := _translate(message, connection):
                others.append(event)
        messages = list(compress(messages, clean))
    found: dict[tuple[Any, Any], list[Any]] = {}
    for name, of_topic in [(topic, messages)] if topic else groupby(messages, Message.topic):
        for partition, run in groupby(of_topic, Message.partition):
            found.setdefault((name, partition), []).extend(run)
    return [*(Records(*where, run) for where, run in found.items()), *others]


def _translate(message: Any, connection: Connection) -> Event | None:
    error = message.error()
    if error.code() == KafkaError._PARTITION_EOF:
        return End(message.topic(), message.partition(), message.offset())
    if error.code() == KafkaError._AUTO_OFFSET_RESET:
        diverged = re.search(r"truncation detected.*broker end offset is (\d+)", error.str())
        return Reset(message.topic(), message.partition(), int(diverged[1]) if diverged else None)
    if error.code() == KafkaError.TOPIC_AUTHORIZATION_FAILED and message.topic():
        connection.errors += 1
        return Denied(message.topic())
    if error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:  # only a commit needs the group
        connection.group_denied = True
    else:
        connection.note(error)
    return None


class Scanner:
    def __init__(self, connection: Connection, budget: Budget) -> None:
        self._connection = connection
        self._budget = budget
        self._consumer: Consumer | None = None
        self._only_topic: str | None = None
        self.is_behind = False  # the last batch was full
        self._gather = _SHORTEST_GATHER
        self._throttle = Throttle(600)
        self.assigned: set[Partition] = set()

    def _open(self) -> Consumer:
        if self._consumer is None:
            fixed = {**ASSIGNED, **self._budget.reporting(), "on_commit": self._committed}
            self._consumer = self._connection.open(Consumer, fixed, self._budget.limits())
        return self._consumer

    def assign(self, wanted: Mapping[Partition, Cursor]) -> None:
        """Partitions already being read go on from where they are."""
        if self._budget.wants_change:
            self.close()
        if gone := self.assigned - wanted.keys():
            self._open().incremental_unassign([TopicPartition(*partition) for partition in gone])
        if new := wanted.keys() - self.assigned:
            self._open().incremental_assign([_position(partition, wanted[partition]) for partition in sorted(new)])
            self._gather = _SHORTEST_GATHER
        self.assigned = set(wanted)
        topics = {topic for topic, _ in wanted}
        self._only_topic = topics.pop() if len(topics) == 1 else None

    def read(self, wait: float) -> Sequence[Event]:
        if self._consumer is None:
            time.sleep(wait)
            return ()
        if not self.is_behind and (pause := min(wait, self._gather)):
            time.sleep(pause)
            wait -= pause
        # Waiting for a full batch would gather without bound, since the client refills its queue meanwhile.
        batch = min(_BATCH, self._budget.batch)
        messages = self._consumer.consume(batch, 0) or self._consumer.consume(1, wait)
        self.is_behind = len(messages) == batch
        # A batch costs about the same however few records it has, so a slow topic gets longer to fill one.
        is_thin = len(messages) < batch / 4
        self._gather = min(_LONGEST_GATHER, 1.5 * self._gather) if is_thin else _SHORTEST_GATHER
        return sort_out(messages, self._connection, self._only_topic)

    def commit(self, offsets: Offsets, wait: bool = False) -> None:
        """For lag tools only: the checkpoint says where to resume."""
        positions = [TopicPartition(*partition, offset) for partition, offset in offsets.items()]
        try:
            if positions and self._connection.group_denied:  # it would wait for a coordinator, and hold up close()
                self._committed(KafkaError(KafkaError.GROUP_AUTHORIZATION_FAILED), positions)
            elif positions and wait:
                self._open().commit(offsets=positions, asynchronous=False)
            elif positions:
                self._open().commit(offsets=positions, asynchronous=True)
        except KafkaException as error:
            self._committed(error.args[0], positions)

    def _committed(self, error: KafkaError | None, partitions: object) -> None:
        if error and self._throttle.allows(None):
            cause, group = explain(error), self._connection.properties.get("group.id", "reservoird")
            if error.code() in (KafkaError.GROUP_AUTHORIZATION_FAILED, KafkaError._WAIT_COORD):
                cause += f'; if ACLs are in use, grant Read on the group "{group}" and restart'
            log.warning("cannot commit group offsets, so lag tools will be out of date: %s", cause)

    def close(self) -> None:
        """The next `assign` starts a new client. Only a new one checks the epochs that it is given."""
        if self._consumer is not None:
            close(self._consumer)
        self._consumer, self.assigned, self.is_behind = None, set(), False


def _position(partition: Partition, cursor: Cursor) -> TopicPartition:
    return TopicPartition(*partition, cursor.offset, leader_epoch=-1 if cursor.epoch is None else cursor.epoch)
