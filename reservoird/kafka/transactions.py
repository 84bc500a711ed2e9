"""Writes records in Kafka transactions, for the state topic and for Kafka outputs."""

import logging
import time
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from functools import partial
from itertools import count
from typing import Any, NamedTuple, TypeAlias

from confluent_kafka import KafkaError, KafkaException, Producer, TopicPartition

from reservoird.common.errors import Unavailable, Uncertain
from reservoird.kafka.connection.clients import Connection, explain
from reservoird.kafka.connection.timeouts import AbandonedCalls, CallAbandoned, call_with_timeout
from reservoird.kafka.offsets import Offsets
from reservoird.kafka.produce.advice import missing_acl, why_no_transactions
from reservoird.kafka.produce.progress import Throttling, WhileWaiting, WriteProgress, keep_waiting
from reservoird.kafka.produce.records import OutgoingRecord
from reservoird.kafka.produce.sender import DEFAULTS, FIXED, Sender, message_timeout, unwrap_fatal_errors
from reservoird.kafka.produce.transaction_timeout import OutOfTime, TransactionTimeout

log = logging.getLogger(__name__)
_CALL_SECONDS = 10.0
_THROTTLED_ABORT_SECONDS = 0.5
# A call that hangs on the group's coordinator holds a thread and a producer until it returns: the client can neither
# cancel it nor be closed meanwhile. So a transactional id gets no new producer while this many of its calls hang.
_MOST_ABANDONED = 16
_abandoned = AbandonedCalls()


class GroupFence(NamedTuple):
    """Group offsets to commit in a transaction, so that only a current member of the group can complete it.

    The coordinator rejects offsets sent with outdated `membership` metadata. That fences, or shuts out, a replica that
    has lost its partitions and does not know it yet.
    """

    membership: Any
    offsets: Offsets


FenceSource: TypeAlias = Callable[[], GroupFence]


class NoTransactions(Unavailable):
    """The cluster answers, but has no transactions, or none for this user."""


class _TimeoutRefused(Unavailable):
    """The timeout is above the brokers' transaction.max.timeout.ms."""


class TransactionalProducer:
    """Writes one transaction at a time under one transactional id. The state topic and Kafka outputs use it.

    Only one thread may use it at a time.
    """

    def __init__(
        self, connection: Connection, transactional_id: str, defaults: dict[str, Any], id_prefix: str = ""
    ) -> None:
        """`id_prefix` is what an ACL should grant, for the error that says so."""
        self._connection = connection
        self._id = transactional_id
        self._id_prefix = id_prefix or transactional_id
        self._defaults = {**DEFAULTS, **defaults}
        usual = int({**self._defaults, **connection.properties}["transaction.timeout.ms"]) / 1000
        self._timeouts = TransactionTimeout(usual)
        self._sender: Sender | None = None
        self.timeout = usual  # seconds, of the present producer's transactions
        self.opened_at = 0.0  # monotonic; until then, another process may have written under this id

    def open(self) -> None:
        """Fences any earlier producer with this id, and ends its transaction one way or the other."""
        if self._sender is None:
            self._open(self._timeouts.usual)

    def _open(self, timeout: float) -> Sender:
        if self._sender and timeout == self.timeout:
            return self._sender
        self._sender = None
        if _abandoned.count((self._connection.address, self._id)) >= _MOST_ABANDONED:
            raise Unavailable(
                f"{_MOST_ABANDONED} transactions at {self._connection.address} still wait for the group's "
                "coordinator. Writing goes on when one of them ends; if the cluster is healthy, restart reservoird"
            )
        throttling = Throttling()
        fixed = {**FIXED, "enable.idempotence": True, "transactional.id": self._id, "throttle_cb": throttling.note}
        if timeout != self._timeouts.usual:
            fixed |= {"transaction.timeout.ms": int(1000 * timeout), **message_timeout(int(1000 * timeout))}
        producer = self._connection.open(Producer, fixed, self._defaults)
        try:
            producer.init_transactions(_CALL_SECONDS)
        except KafkaException as error:
            with suppress(KafkaException), unwrap_fatal_errors():
                producer.poll(0)
            raise self._failure_to_open(error.args[0], producer) from None
        self._sender = Sender(producer, throttling, self._timeouts.usual, is_transactional=True)
        self.timeout, self.opened_at = timeout, time.monotonic()
        return self._sender

    def _failure_to_open(self, error: KafkaError, producer: Producer) -> Unavailable:
        message = self._explain(error)
        if error.code() == KafkaError.INVALID_TRANSACTION_TIMEOUT:
            return _TimeoutRefused(f"{message}. Set a lower transaction.timeout.ms in the config")
        if error.code() == KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED:
            return NoTransactions(message)
        cause = why_no_transactions(error, producer)
        return NoTransactions(f"{message}. {cause}") if cause else Unavailable(message)

    def _open_within_limit(self, timeout: float) -> Sender:
        """Opens a producer with this timeout, or else with the longest that the brokers allow."""

        def is_allowed(seconds: float) -> bool:
            try:
                self._open(seconds)
            except _TimeoutRefused:
                return False
            return True

        if timeout > self._timeouts.usual and not is_allowed(timeout):
            timeout = self._timeouts.find_longest(timeout, is_allowed)
        return self._open(timeout)

    def write(
        self,
        records: Sequence[OutgoingRecord],
        fence: FenceSource | None,
        *,
        singly: bool = False,
        rehearse: bool = False,
        trailing: int = 0,
        subject: str = "a transaction",
        before_each_attempt: Callable[[], None] = lambda: None,
        while_waiting: WhileWaiting = keep_waiting,
    ) -> None:
        """Commits all the records or none. Raises Uncertain if they may have been committed, or else Unavailable.

        A transaction that is too slow for its timeout, as under a quota, is aborted and sent again with a longer one.
        That takes a new producer, which is open when `before_each_attempt` is called. In so long a transaction, the
        last `trailing` records wait for the others, so as not to hold up the readers of their topic all that time.

        `singly` gives each record a batch of its own. `rehearse` aborts the transaction instead of committing it.
        """
        timeout = self._timeouts.choose(lambda: sum(record.size for record in records))

        def watch(progress: WriteProgress) -> None:
            while_waiting(progress)
            if fence or progress.settled < progress.sent or singly:  # the commit itself is not throttled
                self._timeouts.check(progress, self.timeout)

        for attempt in count():
            sender = self._open_within_limit(timeout)
            before_each_attempt()
            progress = WriteProgress(records, sender.throttling, subject, is_retry=attempt > 0)
            try:
                sender.producer.begin_transaction()
                hold_back = trailing if self.timeout > self._timeouts.usual else 0
                sender.send(records, progress, watch, singly=singly, hold_back=hold_back)
                if rehearse:
                    sender.producer.abort_transaction(_CALL_SECONDS)
                    return
                # The fence comes after the records. Once it has passed, any later owner finds this transaction in the
                # log and waits for its end, however long this process stalls before the commit.
                if fence:
                    sender.wait_out_throttling(progress, watch)
                    self._send_fence(sender.producer, fence())
                    while_waiting(progress)  # from afar, the fence has taken some round trips
            except OutOfTime:
                timeout = self._abort_for_longer_timeout(sender, progress)
            except KafkaException as error:
                self._abort(sender)
                raise Unavailable(self._explain(error.args[0], progress.topics)) from None
            except BaseException:
                self._abort(sender)
                raise
            else:
                return self._commit(sender, progress)

    def _abort_for_longer_timeout(self, sender: Sender, progress: WriteProgress) -> float:
        too_short, expected, why = self.timeout, progress.expected_seconds, progress.why_slow()
        self._abort(sender)
        timeout = self._timeouts.lengthen(too_short, expected, why)
        message = "%s. It cannot end within its transaction's %.0f s, and is sent again with a timeout of up to %.0f s"
        log.warning(message, why, too_short, timeout)
        return timeout

    def _commit(self, sender: Sender, progress: WriteProgress) -> None:
        try:
            with unwrap_fatal_errors():
                sender.producer.commit_transaction(self._timeouts.usual)
        except KafkaException as error:
            self._abort(sender)
            raise Uncertain(self._explain(error.args[0], progress.topics)) from None
        self._timeouts.note_success(progress, self.timeout)

    def _send_fence(self, producer: Producer, fence: GroupFence) -> None:
        """librdkafka ignores this call's timeout if the coordinator that it has cached has shut down."""
        offsets = [TopicPartition(*partition, offset) for partition, offset in fence.offsets.items()]
        send = partial(producer.send_offsets_to_transaction, offsets, fence.membership, _CALL_SECONDS)
        try:
            call_with_timeout(_CALL_SECONDS, send)
        except CallAbandoned as call:
            _abandoned.add((self._connection.address, self._id), call)
            raise KafkaException(KafkaError(KafkaError._TIMED_OUT, "the group's coordinator does not answer")) from None

    def _abort(self, sender: Sender) -> None:
        """Aborts, and drops the producer. A new one recovers from every kind of failure, and has no stale metadata."""
        self._sender = None
        is_slow = self.timeout > self._timeouts.usual or sender.throttling.until > time.monotonic()
        try:
            with unwrap_fatal_errors():
                sender.producer.abort_transaction(_THROTTLED_ABORT_SECONDS if is_slow else _CALL_SECONDS / 2)
        except KafkaException as error:
            if is_slow and error.args[0].retriable():  # it waits for the records in flight, which a new one need not
                with suppress(Unavailable):
                    self.open()

    def _explain(self, error: KafkaError, topics: Collection[str] = ()) -> str:
        failure = f"a transaction at {self._connection.address} failed: {explain(error)}"
        return missing_acl(error, topics, self._id_prefix) or failure
