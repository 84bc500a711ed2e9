"""The consumer for `read: scan`, which reads every record of its partitions. It joins no group."""

import logging
import time
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from confluent_kafka import Consumer, KafkaError, KafkaException, TopicPartition

from reservoird.common.logs import Throttle
from reservoird.kafka.connection.clients import ASSIGNED, Connection, explain
from reservoird.kafka.consume.closing import close
from reservoird.kafka.consume.events import Event, split_into_events
from reservoird.kafka.consume.fetch_sizing import FetchSizer
from reservoird.kafka.offsets import Offsets, Partition

log = logging.getLogger(__name__)
_BATCH = 2000
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.002, 0.2


class Cursor(NamedTuple):
    """The position at which to read a partition next."""

    offset: int
    epoch: int | None = None  # of the record before `offset`; with it, the broker reveals a truncated log


class ScanConsumer:
    """Reads the assigned partitions of all scanned topics in batches. ReadScheduler uses it, on one thread."""

    def __init__(self, connection: Connection, sizer: FetchSizer) -> None:
        self._connection = connection
        self._sizer = sizer
        self._consumer: Consumer | None = None
        self._only_topic: str | None = None
        self.is_behind = False  # the last batch was full
        self._pause = _SHORTEST_PAUSE
        self._throttle = Throttle(600)
        self.assigned: set[Partition] = set()
        self._ever_assigned: set[Partition] = set()  # to the present client

    def _open(self) -> Consumer:
        if self._consumer is None:
            fixed = {**ASSIGNED, **self._sizer.reporting(), "on_commit": self._on_commit}
            self._consumer = self._connection.open(Consumer, fixed, self._sizer.limits())
        return self._consumer

    def assign(self, wanted: Mapping[Partition, Cursor]) -> None:
        """Sets which partitions to read. Those already being read ignore their cursor and keep their position."""
        if self._sizer.wants_change:
            self.close()
        if gone := self.assigned - wanted.keys():
            self._open().incremental_unassign([TopicPartition(*partition) for partition in gone])
        if new := wanted.keys() - self.assigned:
            try:
                self._start_reading({partition: wanted[partition] for partition in sorted(new)})
            except KafkaException:  # it takes no seek while it is still stopping a partition
                self.close()
                self._start_reading(wanted)
        self.assigned = set(wanted)
        topics = {topic for topic, _ in wanted}
        self._only_topic = topics.pop() if len(topics) == 1 else None

    def has_had_any(self, topics: Collection[str]) -> bool:
        """Whether the present client has been assigned a partition of one of these topics."""
        return bool(topics) and any(topic in topics for topic, _ in self._ever_assigned)

    def _start_reading(self, cursors: Mapping[Partition, Cursor]) -> None:
        """Assigns the partitions, and also seeks those that this client has had before.

        librdkafka checks the leader epoch of an assignment only for a new partition. For a seek it always does.
        """
        consumer = self._open()
        consumer.incremental_assign([_position(partition, cursor) for partition, cursor in cursors.items()])
        for partition, cursor in cursors.items():
            if partition in self._ever_assigned and cursor.epoch is not None:
                consumer.seek(_position(partition, cursor))
        self._ever_assigned.update(cursors)
        self._pause = _SHORTEST_PAUSE

    def read(self, wait: float) -> Sequence[Event]:
        if self._consumer is None:
            time.sleep(wait)
            return ()
        if not self.is_behind and (pause := min(wait, self._pause)):
            time.sleep(pause)
            wait -= pause
        # Waiting for a full batch would gather without bound, since the client refills its queue meanwhile.
        batch = min(_BATCH, self._sizer.batch)
        messages = self._consumer.consume(batch, 0) or self._consumer.consume(1, wait)
        self.is_behind = len(messages) == batch
        # A batch costs about the same however few records it has, so a slow topic gets longer to fill one.
        is_small = len(messages) < batch / 4
        self._pause = min(_LONGEST_PAUSE, 1.5 * self._pause) if is_small else _SHORTEST_PAUSE
        return split_into_events(messages, self._connection, self._only_topic)

    def commit(self, offsets: Offsets, wait: bool = False) -> None:
        """Commits group offsets so that lag tools work. We never resume from them, only from checkpoints."""
        positions = [TopicPartition(*partition, offset) for partition, offset in offsets.items()]
        try:
            if positions and self._connection.group_denied:  # it would wait for a coordinator, and hold up close()
                self._on_commit(KafkaError(KafkaError.GROUP_AUTHORIZATION_FAILED), positions)
            elif positions and wait:
                self._open().commit(offsets=positions, asynchronous=False)
            elif positions:
                self._open().commit(offsets=positions, asynchronous=True)
        except KafkaException as error:
            self._on_commit(error.args[0], positions)

    def _on_commit(self, error: KafkaError | None, partitions: object) -> None:
        if error and self._throttle.allows(None):
            cause, group = explain(error), self._connection.group
            if error.code() in (KafkaError.GROUP_AUTHORIZATION_FAILED, KafkaError._WAIT_COORD):
                cause += f'; if ACLs are in use, grant Read on the group "{group}" and restart'
            log.warning("cannot commit group offsets, so lag tools will be out of date: %s", cause)

    def close(self) -> None:
        """The next `assign` starts a new client."""
        if self._consumer is not None:
            close(self._consumer)
        self._consumer, self.assigned, self._ever_assigned, self.is_behind = None, set(), set(), False


def _position(partition: Partition, cursor: Cursor) -> TopicPartition:
    return TopicPartition(*partition, cursor.offset, leader_epoch=-1 if cursor.epoch is None else cursor.epoch)
