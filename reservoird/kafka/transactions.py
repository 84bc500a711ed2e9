"""Writes records in Kafka transactions, for the state topic and for Kafka outputs."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple, TypeAlias

from confluent_kafka import KafkaError, KafkaException, Producer, TopicPartition

from reservoird.common.errors import Unavailable, Uncertain
from reservoird.kafka.connection.clients import Connection, explain
from reservoird.kafka.connection.timeouts import AbandonedCalls, CallAbandoned, call_with_timeout
from reservoird.kafka.offsets import Offsets
from reservoird.records.record import Headers, size_of

TOO_LARGE = "too_large"
_REJECTIONS = {
    KafkaError.MSG_SIZE_TOO_LARGE: TOO_LARGE,
    KafkaError.RECORD_LIST_TOO_LARGE: TOO_LARGE,
    KafkaError.INVALID_RECORD: "invalid_record",
    KafkaError.INVALID_MSG: "invalid_record",
    KafkaError.INVALID_TIMESTAMP: "invalid_timestamp",
}
_MISSING_ACLS = {
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED: "grant Write on the TransactionalId {id}",
    KafkaError.TOPIC_AUTHORIZATION_FAILED: "grant Write on the topics {topics}",
    KafkaError.GROUP_AUTHORIZATION_FAILED: "grant Read on the group",
}
_CALL_SECONDS = 10.0
_FIXED = {"enable.idempotence": True, "message.max.bytes": 1_000_000_000, "acks": "all"}
# A call that hangs on the group's coordinator holds a thread and a producer until it returns: the client can neither
# cancel it nor be closed meanwhile. So a transactional id gets no new producer while this many of its calls hang.
_MOST_ABANDONED = 16
_abandoned = AbandonedCalls()


class OutgoingRecord(NamedTuple):
    """A record to produce."""

    topic: str
    key: bytes | None
    value: bytes | None
    headers: Headers
    timestamp: int = 0  # zero means the time of sending
    partition: int = -1  # -1 lets the key choose it

    @property
    def size(self) -> int:
        return size_of(self.key, self.value, self.headers)


class GroupFence(NamedTuple):
    """Group offsets to commit in a transaction, so that only a current member of the group can complete it.

    The coordinator rejects offsets sent with outdated `membership` metadata. That fences, or shuts out, a replica that
    has lost its partitions and does not know it yet.
    """

    membership: Any
    offsets: Offsets


FenceSource: TypeAlias = Callable[[], GroupFence]


class RecordsRejected(Unavailable):
    """The broker will never accept some of the records.

    `suspects` maps a record's index to the reason. The broker rejects whole batches, so some suspects may be valid.
    """

    def __init__(self, suspects: dict[int, str]) -> None:
        super().__init__(f"the broker refuses a record: {next(iter(suspects.values()))}")
        self.suspects = suspects


@contextmanager
def _unwrap_fatal_errors() -> Iterator[None]:
    """Raises the KafkaException inside a SystemError.

    confluent-kafka wraps a fatal error, such as being fenced, in one when it runs more callbacks after that error.
    """
    try:
        yield
    except SystemError as error:
        cause: BaseException | None = error
        while isinstance(cause, SystemError):
            cause = cause.__cause__
        if isinstance(cause, KafkaException):
            raise cause from None
        raise


class TransactionalProducer:
    """Writes one transaction at a time under one transactional id. The state topic and Kafka outputs use it.

    Only one thread may use it at a time.
    """

    def __init__(self, connection: Connection, transactional_id: str, defaults: dict[str, Any]) -> None:
        self._connection = connection
        self._id = transactional_id
        self._defaults = {"partitioner": "murmur2_random", "retry.backoff.ms": 20, **defaults}
        self._timeout = int({**self._defaults, **connection.properties}["transaction.timeout.ms"]) / 1000
        self._producer: Producer | None = None
        self._topics: set[str] = set()

    @property
    def is_open(self) -> bool:
        return self._producer is not None

    def open(self) -> Producer:
        """Fences any earlier producer with this id, and ends its transaction one way or the other."""
        if self._producer is None:
            if _abandoned.count((self._connection.address, self._id)) >= _MOST_ABANDONED:
                raise Unavailable(
                    f"{_MOST_ABANDONED} transactions at {self._connection.address} still wait for the group's "
                    "coordinator. Writing goes on when one of them ends; if the cluster is healthy, restart reservoird"
                )
            producer = self._connection.open(Producer, {**_FIXED, "transactional.id": self._id}, self._defaults)
            try:
                producer.init_transactions(_CALL_SECONDS)
            except KafkaException as error:
                with suppress(KafkaException), _unwrap_fatal_errors():
                    producer.poll(0)
                raise Unavailable(self._explain(error.args[0])) from None
            self._producer = producer
        return self._producer

    def write(
        self,
        records: Iterable[OutgoingRecord],
        fence: FenceSource | None,
        *,
        singly: bool = False,
        rehearse: bool = False,
    ) -> None:
        """Commits all the records or none. Raises Unavailable if nothing was committed, and Uncertain if it may have
        been.

        `singly` gives each record a batch of its own. `rehearse` aborts the transaction instead of committing it.
        """
        producer = self.open()
        try:
            producer.begin_transaction()
            self._send(producer, records, singly)
            if rehearse:
                producer.abort_transaction(_CALL_SECONDS)
                return
            # The fence comes after the records. Once it has passed, any later owner finds this transaction in the
            # log and waits for its end, however long this process stalls before the commit.
            if fence:
                self._send_fence(producer, fence())
        except KafkaException as error:
            self._abort(producer)
            raise Unavailable(self._explain(error.args[0])) from None
        except BaseException:
            self._abort(producer)
            raise
        try:
            with _unwrap_fatal_errors():
                producer.commit_transaction(self._timeout)
        except KafkaException as error:
            self._abort(producer)
            raise Uncertain(self._explain(error.args[0])) from None

    @_unwrap_fatal_errors()
    def _send(self, producer: Producer, records: Iterable[OutgoingRecord], singly: bool) -> None:
        failures: dict[int, KafkaError] = {}

        def delivered(number: int, error: KafkaError | None, message: object) -> None:
            if error:
                failures[number] = error

        try:
            for number, record in enumerate(records):
                self._topics.add(record.topic)
                _produce(producer, record, partial(delivered, number))
                if singly and (producer.flush(self._timeout) or failures):
                    break
        except KafkaException:
            producer.flush(_CALL_SECONDS)  # an earlier record's failure says more than this one's
            if not failures:
                raise
        waiting = producer.flush(self._timeout)
        if suspects := {n: _REJECTIONS[error.code()] for n, error in failures.items() if error.code() in _REJECTIONS}:
            raise RecordsRejected(suspects)
        if failures and all(error.code() == KafkaError._PURGE_QUEUE for error in failures.values()):
            producer.begin_transaction()  # within a failed transaction, this only raises what made it fail
        if failures or waiting:
            raise KafkaException(next(iter(failures.values()), KafkaError(KafkaError._MSG_TIMED_OUT)))

    def _send_fence(self, producer: Producer, fence: GroupFence) -> None:
        """librdkafka ignores this call's timeout if the coordinator that it has cached has shut down."""
        offsets = [TopicPartition(*partition, offset) for partition, offset in fence.offsets.items()]
        send = partial(producer.send_offsets_to_transaction, offsets, fence.membership, _CALL_SECONDS)
        try:
            call_with_timeout(_CALL_SECONDS, send)
        except CallAbandoned as call:
            _abandoned.add((self._connection.address, self._id), call)
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "the group's coordinator does not answer")) from None

    def _abort(self, producer: Producer) -> None:
        """Aborts, and drops the producer. A new one recovers from every kind of failure, and has no stale metadata."""
        self._producer = None
        with suppress(KafkaException), _unwrap_fatal_errors():
            producer.abort_transaction(_CALL_SECONDS / 2)

    def _explain(self, error: KafkaError) -> str:
        if error.code() in _MISSING_ACLS:
            needed = _MISSING_ACLS[error.code()].format(id=f'"{self._id}"', topics=", ".join(sorted(self._topics)))
            return f"not authorized: {needed}"
        return f"a transaction at {self._connection.address} failed: {explain(error)}"


def _produce(producer: Producer, record: OutgoingRecord, on_delivery: Callable[[Any, Any], None]) -> None:
    headers: Any = record.headers
    while True:
        try:
            producer.produce(
                record.topic,
                record.value,
                record.key,
                record.partition,
                on_delivery=on_delivery,
                timestamp=record.timestamp,
                headers=headers,
            )
        except BufferError:
            producer.poll(0.05)
        else:
            return
