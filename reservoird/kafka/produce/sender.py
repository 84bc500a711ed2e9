"""Sends records through one librdkafka producer, and waits until the brokers have answered for each."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Producer

from reservoird.kafka.produce.progress import Throttling, WhileWaiting, WriteProgress
from reservoird.kafka.produce.records import TOO_LARGE, OutgoingRecord, RecordsRejected

DEFAULTS = {"partitioner": "murmur2_random", "retry.backoff.ms": 20}
FIXED = {"message.max.bytes": 1_000_000_000, "acks": "all"}
_REJECTIONS = {
    KafkaError.MSG_SIZE_TOO_LARGE: TOO_LARGE,
    KafkaError.RECORD_LIST_TOO_LARGE: TOO_LARGE,
    KafkaError.INVALID_RECORD: "invalid_record",
    KafkaError.INVALID_MSG: "invalid_record",
    KafkaError.INVALID_TIMESTAMP: "invalid_timestamp",
}
_MOST_UNANSWERED_BYTES = 16_000_000  # the client holds a copy of each
_WAIT_STEP = 0.2
_RECORDS_BETWEEN_POLLS = 2000  # so that the owner hears of a write of many small records, too
_LOOK_UP_SECONDS = 1.0
_LOOK_UP_BY_NAME_UP_TO = 3


@contextmanager
def unwrap_fatal_errors() -> Iterator[None]:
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


def message_timeout(milliseconds: int) -> dict[str, int]:
    """The property under both its names, so that it overrides whichever the user has set."""
    return dict.fromkeys(("message.timeout.ms", "delivery.timeout.ms"), milliseconds)


class Sender:
    """A producer, with what is known of it. TransactionalProducer and PlainProducer drop it after a failure."""

    def __init__(self, producer: Producer, throttling: Throttling, patience: float, is_transactional: bool) -> None:
        """A write fails once the brokers have not answered for `patience` seconds."""
        self.producer = producer
        self.throttling = throttling
        self._patience = patience
        self._is_transactional = is_transactional
        self._known_topics: set[str] = set()

    @unwrap_fatal_errors()
    def send(
        self,
        records: Sequence[OutgoingRecord],
        progress: WriteProgress,
        while_waiting: WhileWaiting,
        *,
        singly: bool = False,
        hold_back: int = 0,
    ) -> None:
        """Returns once all are acknowledged. Raises RecordsRejected, KafkaException, or what `while_waiting` does.

        With `singly`, each record has a batch of its own, and the first failure ends the sending.
        The last `hold_back` records are sent only when all the others are acknowledged.
        """
        failures: dict[int, KafkaError] = {}
        first_held = len(records) - hold_back

        def answered(number: int, size: int, error: KafkaError | None, message: object) -> None:
            progress.settled += size
            progress.acknowledged_at = time.monotonic()
            if error:
                failures[number] = error

        try:
            for number, record in enumerate(records):
                if singly or number == first_held:
                    self._wait_for_all(progress, while_waiting)
                    if failures:
                        break
                while progress.sent - progress.settled > _MOST_UNANSWERED_BYTES:
                    self._wait(progress, while_waiting, self.producer.poll)
                size = record.size
                while not self._produce(record, partial(answered, number, size)):
                    self._wait(progress, while_waiting, self.producer.poll)
                progress.sent += size
                progress.topics.add(record.topic)
                if (number + 1) % _RECORDS_BETWEEN_POLLS == 0:
                    self._wait(progress, while_waiting, lambda _: self.producer.poll(0))
        except KafkaException:
            if not self._is_transactional:
                raise
            self.producer.flush(_WAIT_STEP)
            if not failures:  # an earlier record's failure, which ended the transaction, says more than this one's
                raise
        self._wait_for_all(progress, while_waiting)
        if failures:
            self._raise_for(failures)

    def _raise_for(self, failures: dict[int, KafkaError]) -> None:
        suspects = {n: _REJECTIONS[error.code()] for n, error in failures.items() if error.code() in _REJECTIONS}
        # In a transaction, one failure brings on others. Outside one, each is a record that has not arrived.
        if suspects and (self._is_transactional or len(suspects) == len(failures)):
            raise RecordsRejected(suspects)
        if self._is_transactional and all(error.code() == KafkaError._PURGE_QUEUE for error in failures.values()):
            self.producer.begin_transaction()  # within a failed transaction, this only raises what made it fail
        raise KafkaException(next(error for number, error in failures.items() if number not in suspects))

    def _produce(self, record: OutgoingRecord, on_delivery: Callable[[Any, Any], None]) -> bool:
        """False if the client's queue is full."""
        headers: Any = record.headers
        try:
            self.producer.produce(
                record.topic,
                record.value,
                record.key,
                record.partition,
                on_delivery=on_delivery,
                timestamp=record.timestamp,
                headers=headers,
            )
        except BufferError:
            return False
        return True

    def _wait_for_all(self, progress: WriteProgress, while_waiting: WhileWaiting) -> None:
        while len(self.producer):
            self._wait(progress, while_waiting, self.producer.flush)

    def _wait(self, progress: WriteProgress, while_waiting: WhileWaiting, serve: Callable[[float], object]) -> None:
        self._look_up(progress.topics - self._known_topics)
        serve(_WAIT_STEP)
        progress.mention_if_slow()
        while_waiting(progress)
        if time.monotonic() - progress.moved_at > self._patience:
            raise KafkaException(KafkaError(KafkaError._MSG_TIMED_OUT))

    def _look_up(self, topics: set[str]) -> None:
        """Left to itself, the client finds the leaders of a topic that is new to it only at a timer of one second."""
        self._known_topics |= topics
        with suppress(KafkaException):
            for topic in topics if len(topics) <= _LOOK_UP_BY_NAME_UP_TO else [None]:
                self.producer.list_topics(topic, timeout=_LOOK_UP_SECONDS)

    def wait_out_throttling(self, progress: WriteProgress, while_waiting: WhileWaiting) -> None:
        """Returns once a request would no longer be held back for long."""
        while self.throttling.until > time.monotonic() + 1:
            self._wait(progress, while_waiting, self.producer.poll)
