"""Membership of the consumer group. This client reads nothing: it only learns which partitions are ours.

Keeping it apart from the readers means that no rebalance ever lands in the middle of a batch.
"""

import logging
import re
import sys
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any, NamedTuple

from confluent_kafka import OFFSET_END, Consumer, KafkaError, KafkaException

from reservoird.common.errors import ReservoirdError, Unavailable
from reservoird.kafka.connection.clients import MEMBERSHIP, Connection, explain
from reservoird.kafka.group.describer import GroupDescriber
from reservoird.kafka.group.protocol_support import ConsumerProtocolUnsupported, ProtocolCheck, means_unsupported
from reservoird.kafka.offsets import Partition

log = logging.getLogger(__name__)
_METADATA_MAGIC = b"CGMDv2:"
_EMPTY_ASSIGNMENT_AFTER = 2.0  # under KIP-848, a member with no partitions may get no callback
_ASK_AGAIN_AFTER = 0.25
_DEFAULTS = {"topic.metadata.refresh.interval.ms": 5000}  # so that added partitions are assigned soon
CLIENT_STATE_EVERY = 5.0  # seconds between the client's statistics, which alone tell its join state
_STEADY = re.compile(r'"join_state": *"steady"')
_LEAVE_SECONDS = 1.0


class ClientState(NamedTuple):
    """What this replica's own client believes about its membership. The group's watchdog reads it."""

    member_id: str | None
    is_steady: bool  # the client believes that it is a member, and that no rebalance is under way
    callbacks: int  # how many rebalance callbacks it has made


def generation(metadata: bytes) -> int | None:
    """Reads the generation from librdkafka's serialized group metadata. Returns None for an unknown format."""
    if not metadata.startswith(_METADATA_MAGIC):
        return None
    return int.from_bytes(metadata[len(_METADATA_MAGIC) :][:4], sys.byteorder, signed=True)


def _log_partitions(what: str, partitions: list[Any]) -> None:
    numbers: dict[str, list[int]] = {}
    for partition in partitions:
        numbers.setdefault(partition.topic, []).append(partition.partition)
    if numbers:
        log.info("the group %s %s", what, ", ".join(f"{topic}{sorted(numbers[topic])}" for topic in sorted(numbers)))


class GroupMember:
    """This replica's member of the consumer group. The daemon's loop polls it, and the callbacks run on that thread."""

    def __init__(self, connection: Connection) -> None:
        self.assigned: set[Partition] = set()
        self.group_metadata: Any = None  # proves membership in a transaction; any thread may read it
        self.changes = 0
        self.describer = GroupDescriber(connection)
        self.on_revoke: Callable[[set[Partition]], None] = lambda _: None  # they are still ours during the call
        self.on_lost: Callable[[], None] = lambda: None  # the partitions are gone, so nothing may be written
        self._connection = connection
        self._topics: set[str] = set()
        self.member_id: str | None = None  # at the last assignment; any thread may read it
        self._joined_at = float("inf")
        self._failure: BaseException | None = None
        self._denial: str | None = None
        own = {name: value for name, value in connection.properties.items() if name in MEMBERSHIP}
        fixed = {"group.protocol": "classic", **own, "enable.auto.commit": False, "auto.offset.reset": "latest"}
        if fixed["group.protocol"] == "classic":
            fixed["partition.assignment.strategy"] = "cooperative-sticky"
        self._is_steady, self._callbacks = False, 0
        fixed |= {"statistics.interval.ms": int(1000 * CLIENT_STATE_EVERY), "stats_cb": self._read_statistics}
        self._consumer = connection.open(Consumer, fixed, _DEFAULTS)
        self._is_classic = fixed["group.protocol"] == "classic"
        self._confirmed: tuple[bytes, set[Partition]] = (b"", set())
        self._ask_at = 0.0
        self._protocol_check: ProtocolCheck | None = None  # from the first subscription, under KIP-848

    @property
    def has_joined(self) -> bool:
        return not self._topics or (self.group_metadata is not None and time.monotonic() >= self._joined_at)

    @property
    def topics(self) -> set[str]:
        return self._topics

    def client_state(self) -> ClientState:
        return ClientState(self._consumer.memberid(), self._is_steady, self._callbacks)

    def _read_statistics(self, statistics: str) -> None:
        self._is_steady = bool(_STEADY.search(statistics))  # parsing the JSON would cost time for every partition

    def subscribe(self, topics: Collection[str]) -> None:
        if set(topics) == self._topics:
            return
        self._topics = set(topics)
        if topics:
            callbacks = {"on_assign": self._on_assign, "on_revoke": self._on_revoke, "on_lost": self._on_lost}
            self._consumer.subscribe(
                sorted(topics), **{name: self._saving_errors(call) for name, call in callbacks.items()}
            )
            if not self._is_classic and self._protocol_check is None:
                self._protocol_check = ProtocolCheck(self._connection, min(topics))
        else:
            self._consumer.unsubscribe()

    def _saving_errors(self, callback: Callable[[list[Any]], None]) -> Any:
        """Wraps a rebalance callback so that `poll` raises its exception, which the client itself would ignore."""

        def guarded(consumer: Consumer, partitions: list[Any]) -> None:
            self.changes += bool(partitions)
            self._callbacks += 1
            try:
                callback(partitions)
            except BaseException as error:
                self._failure = error

        return guarded

    def _on_assign(self, partitions: list[Any]) -> None:
        _log_partitions("gives us", partitions)
        for partition in partitions:
            partition.offset = OFFSET_END
        self._consumer.incremental_assign(partitions)
        with suppress(KafkaException):  # a deleted topic has nothing to pause
            self._consumer.pause(partitions)
        self.group_metadata = None  # until it has been renewed for these too
        self.assigned = self.assigned | {(p.topic, p.partition) for p in partitions}
        self.member_id, self._joined_at = self._consumer.memberid(), 0.0

    def _on_revoke(self, partitions: list[Any]) -> None:
        _log_partitions("takes back", partitions)
        leaving = {(p.topic, p.partition) for p in partitions}
        self._refresh_group_metadata()
        self.on_revoke(leaving)
        self.assigned = self.assigned - leaving
        self._consumer.incremental_unassign(partitions)

    def _on_lost(self, partitions: list[Any]) -> None:
        """These may be only some of our partitions: when a topic is deleted, the client keeps those of other topics."""
        self.group_metadata, self.assigned = None, self.assigned - {(p.topic, p.partition) for p in partitions}
        self._joined_at = float("inf")
        _log_partitions("has moved on without us, so we have lost", partitions)
        self.on_lost()
        self._consumer.incremental_unassign(partitions)

    def _refresh_group_metadata(self) -> None:
        """Sets `group_metadata`, or clears it if we may no longer be a member.

        An evicted client's metadata lacks a generation or a member id. Brokers accept such metadata without checking
        it, so a transaction that used it would not be fenced.
        """
        metadata: Any = self._consumer.consumer_group_metadata()
        member, number = self._consumer.memberid(), generation(metadata)
        is_member = member and (number is None or number > 0) and (member == self.member_id or not self.assigned)
        self.group_metadata = metadata if is_member and self._is_confirmed(metadata, member) else None
        if is_member:
            self._denial = None
            self._stop_protocol_check()
            self._joined_at = min(self._joined_at, time.monotonic() + _EMPTY_ASSIGNMENT_AFTER)

    def _stop_protocol_check(self) -> None:
        if self._protocol_check:
            self._protocol_check.stop()

    def _is_confirmed(self, metadata: bytes, member: str | None) -> bool:
        """Whether the coordinator agrees that the assigned partitions are ours.

        Under KIP-848 the client may apply an outdated assignment and yet have the new epoch, and brokers check only the
        epoch. So we ask the coordinator after reading the epoch: any later change makes that epoch stale.
        """
        if self._is_classic or not self.assigned:
            return True
        if metadata == self._confirmed[0] and self.assigned <= self._confirmed[1]:
            return True
        if time.monotonic() < self._ask_at:
            return False
        if self.assigned <= self.describer.share_of(member):
            self._confirmed = (metadata, self.assigned)
            return True
        self._ask_at = time.monotonic() + _ASK_AGAIN_AFTER
        return False

    def poll(self) -> None:
        """Runs the callbacks. Raises Unavailable while the group refuses us."""
        for message in self._consumer.consume(100, 0):
            if error := message.error():
                self._handle_error(error)
        if self._failure:
            raise self._failure
        if self._protocol_check and self._protocol_check.is_supported is False:
            raise ConsumerProtocolUnsupported(self._connection)
        self._refresh_group_metadata()
        if self._denial:
            raise Unavailable(self._denial)

    def _handle_error(self, error: KafkaError) -> None:
        group = self._connection.group
        if error.code() == KafkaError._FATAL or error.fatal():
            if not self._is_classic and means_unsupported(error):
                raise ConsumerProtocolUnsupported(self._connection)
            raise ReservoirdError(f'cannot be a member of the group "{group}": {explain(error)}')
        if error.code() == KafkaError.GROUP_AUTHORIZATION_FAILED:
            self._denial = f'not authorized to join the group "{group}": grant Read on it'
        elif error.code() == KafkaError.INCONSISTENT_GROUP_PROTOCOL:
            self._denial = f'the group "{group}" has members that are not reservoird; choose another group.id'
        else:
            self._connection.note(error)

    def leave(self) -> None:
        """Like `close`, but a static member gives up its place too, so that the group rebalances. It can hang."""
        self.on_revoke, self.on_lost = lambda _: None, lambda: None
        if self._is_classic and "group.instance.id" in self._connection.properties:
            self._consumer.unsubscribe()
            deadline = time.monotonic() + _LEAVE_SECONDS
            while self._consumer.memberid() and time.monotonic() < deadline:
                self._consumer.poll(0.05)
        self.close()

    def close(self) -> None:
        """Leaves the group, so that the others need not wait for the session to end. It can hang."""
        self.on_revoke, self.on_lost = lambda _: None, lambda: None
        self._stop_protocol_check()
        self._consumer.close()
