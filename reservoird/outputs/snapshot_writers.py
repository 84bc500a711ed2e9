"""The two ways in which a Kafka output sends snapshots: in a transaction, or at least once."""

import math
import os
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from reservoird.common.errors import Unavailable
from reservoird.config.model import Config
from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.produce.plain_producer import PlainProducer
from reservoird.kafka.produce.progress import WhileWaiting
from reservoird.kafka.produce.records import OutgoingRecord, RecordsRejected
from reservoird.kafka.transactions import FenceSource, GroupFence, NoTransactions, TransactionalProducer
from reservoird.outputs.base import Delivery
from reservoird.outputs.outgoing_snapshot import OutgoingBatch, OutgoingSnapshot
from reservoird.outputs.rejected_records import find_rejected_records

_PROPERTIES = {"batch.size": 65536}
_TIMEOUT = {"transaction.timeout.ms": 60_000}
# No successor can abort the transaction of a replica's own id, so it has to time out before the replica's session does.
_TIMEOUT_OF_REPLICA = {"transaction.timeout.ms": 20_000}
_MOST_PRODUCERS = 8


class SnapshotWrite(NamedTuple):
    """What a KafkaOutput asks its SnapshotWriter to send."""

    deliveries: Sequence[Delivery]
    snapshots: Sequence[OutgoingSnapshot]  # one for each delivery; the writer notes in them what is refused
    subject: str  # for messages
    while_waiting: WhileWaiting
    check_unpublished: Callable[[], None]  # raises Unavailable if another publisher has sent one of the windows


class SnapshotWriter(ABC):
    """Owns a KafkaOutput's producers. Only that output's thread uses it."""

    can_mix_topics = True  # whether one write may have snapshots of several source topics

    @abstractmethod
    def settle(self, delivery: Delivery) -> float:
        """Ends earlier writes of the delivery's topic, as far as it can. Raises Unavailable.

        Returns a monotonic time. A reading of the manifests that began before it may lack some of those writes.
        """

    @abstractmethod
    def write(self, write: SnapshotWrite) -> None:
        """Sends the records that the topics accept, and then the manifests. Raises Unavailable."""

    def try_out(self) -> None:  # noqa: B027
        """Raises what `write` probably would, apart from what concerns the topics."""


class TransactionalWriter(SnapshotWriter):
    """Sends snapshots with their manifests in one transaction, which a stale publisher cannot commit.

    What shuts out a stale publisher decides the transactional id:

    - A single process uses its state's identity, so that a restart fences the process before it.
    - A replica that writes to the source cluster is fenced by its group, and so has one id of its own for all topics.
    - On another cluster the group cannot fence. There each source topic has an id, which its publishers take from each
      other. Version 0.1 uses these ids on any cluster, beside the group's fence, so it can run next to this one.
    """

    def __init__(
        self, name: str, config: Config, connection: Connection, identity: str | None, is_source_cluster: bool
    ) -> None:
        self._connection = connection
        self._id_prefix = f"{config.group}.output.{name}."
        self._acl_prefix = f"{config.group}.output."
        self._is_source_cluster = is_source_cluster
        self._identity = identity
        # A static member that restarts ends its own open transaction at once.
        self._replica = f"replica-{config.kafka.get('group.instance.id') or os.urandom(8).hex()}"
        self._producers: dict[str, tuple[TransactionalProducer, FenceSource | None]] = {}  # the last used is last
        self.can_mix_topics = bool(identity) or is_source_cluster

    def _new_producer(self, scope: str) -> TransactionalProducer:
        properties = _PROPERTIES | (_TIMEOUT_OF_REPLICA if scope == self._replica else _TIMEOUT)
        return TransactionalProducer(self._connection, self._id_prefix + scope, properties, self._acl_prefix)

    def _producer_for(self, delivery: Delivery) -> TransactionalProducer:
        """A topic's producer lasts while its fence is the same, since a publisher in between will have fenced it."""
        scope, fence = delivery.snapshot.spec.topic, delivery.fence
        if self.can_mix_topics:
            scope, fence = self._identity or self._replica, None
        known = self._producers.pop(scope, None)
        producer = known[0] if known and known[1] == fence else self._new_producer(scope)
        self._producers = dict(list(self._producers.items())[1 - _MOST_PRODUCERS :]) | {scope: (producer, fence)}
        return producer

    def try_out(self) -> None:
        if "check" not in self._producers:
            producer = self._new_producer("check")
            _open(producer)
            self._producers["check"] = producer, None

    def settle(self, delivery: Delivery) -> float:
        producer = self._producer_for(delivery)
        _open(producer)
        return producer.opened_at

    def write(self, write: SnapshotWrite) -> None:
        producer = self._producer_for(write.deliveries[0])
        _open(producer)
        fences = [delivery.fence for delivery in write.deliveries if delivery.fence and self._is_source_cluster]
        send = partial(producer.write, subject=write.subject, while_waiting=write.while_waiting)
        singly = False
        while True:
            batch, manifests = OutgoingBatch(write.snapshots), [snapshot.manifest() for snapshot in write.snapshots]
            try:
                return send(
                    batch.followed_by(manifests),
                    partial(_joined, fences) if fences else None,
                    singly=singly,
                    trailing=len(manifests),
                    before_each_attempt=write.check_unpublished,
                )
            except RecordsRejected as refusal:
                every = range(len(batch.records))
                suspects = [index for index in refusal.suspects if index in every]
                rehearse = partial(send, fence=None, singly=True, rehearse=True)
                rejected = find_rejected_records(rehearse, batch.records, suspects, every)
                if not rejected and singly:
                    raise _manifest_refused(manifests) from None
                singly |= not rejected  # the topic takes each of them, but not a whole batch
                batch.refuse(rejected)


def _open(producer: TransactionalProducer) -> None:
    try:
        producer.open()
    except NoTransactions as error:
        raise Unavailable(f"{error}. To write without transactions, give the output `transactions: false`") from None


def _joined(fences: Sequence[FenceSource]) -> GroupFence:
    """It has the first one's membership. If the group has changed since, the coordinator refuses that."""
    parts = [fence() for fence in fences]
    return GroupFence(parts[0].membership, {where: at for part in parts for where, at in part.offsets.items()})


def _manifest_refused(manifests: Sequence[OutgoingRecord]) -> Unavailable:
    largest = max(len(manifest.value or b"") for manifest in manifests)
    return Unavailable(f'"{manifests[0].topic}" refuses the manifest of {largest:,} bytes')


class AtLeastOnceWriter(SnapshotWriter):
    """For `transactions: false`. A manifest is sent only once the brokers have acknowledged all its records."""

    def __init__(self, connection: Connection) -> None:
        self._producer = PlainProducer(connection, _PROPERTIES)
        self._failed_at = -math.inf

    def settle(self, delivery: Delivery) -> float:
        return self._failed_at

    def write(self, write: SnapshotWrite) -> None:
        try:
            self._write(write)
        except BaseException:
            self._failed_at = time.monotonic()  # a manifest may have arrived all the same
            raise

    def _write(self, write: SnapshotWrite) -> None:
        send = partial(self._producer.write, subject=write.subject, while_waiting=write.while_waiting)
        send_singly = partial(send, singly=True)
        batch = OutgoingBatch(write.snapshots)
        try:
            send(batch.records)
        except RecordsRejected as refusal:  # the other records have arrived, and are not sent again
            batch.refuse(find_rejected_records(send_singly, batch.records, refusal.suspects, refusal.suspects))
        manifests = [snapshot.manifest() for snapshot in write.snapshots]
        for delivery in write.deliveries:  # no broker would refuse a stale publisher's manifest
            if delivery.fence:
                delivery.fence()
            if delivery.snapshot.window:
                delivery.confirm_publisher()
        try:
            try:
                send(manifests)
            except RecordsRejected as refusal:
                send_singly([manifests[index] for index in refusal.suspects])
        except RecordsRejected:
            raise _manifest_refused(manifests) from None
