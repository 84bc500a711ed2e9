"""Writes records at least once, for a Kafka output with `transactions: false`."""

from collections.abc import Sequence
from typing import Any

from confluent_kafka import KafkaException, Producer

from reservoird.common.errors import Unavailable
from reservoird.kafka.connection.clients import Connection, explain
from reservoird.kafka.produce import sender
from reservoird.kafka.produce.advice import missing_acl
from reservoird.kafka.produce.progress import Throttling, WhileWaiting, WriteProgress, keep_waiting
from reservoird.kafka.produce.records import OutgoingRecord, RecordsRejected

_PATIENCE = 30.0
# A cluster without transactions may lack idempotence too. Records never time out in the queue, where a quota can keep
# them for long; the Sender gives up when the brokers stop answering.
_FIXED = {**sender.FIXED, "enable.idempotence": False, **sender.message_timeout(0)}


class PlainProducer:
    """Needs no transaction coordinator and no producer id. Only one thread may use it at a time."""

    def __init__(self, connection: Connection, defaults: dict[str, Any]) -> None:
        self._connection = connection
        self._defaults = {**sender.DEFAULTS, **defaults}
        self._sender: sender.Sender | None = None

    def write(
        self,
        records: Sequence[OutgoingRecord],
        *,
        singly: bool = False,
        subject: str = "a write",
        while_waiting: WhileWaiting = keep_waiting,
    ) -> None:
        """Returns once the brokers have acknowledged every record. After Unavailable, any of them may have arrived.

        After RecordsRejected, all but the suspects have arrived; with `singly`, those before the one suspect.
        """
        if self._sender is None:
            throttling = Throttling()
            producer = self._connection.open(Producer, {**_FIXED, "throttle_cb": throttling.note}, self._defaults)
            self._sender = sender.Sender(producer, throttling, _PATIENCE, is_transactional=False)
        progress = WriteProgress(records, self._sender.throttling, subject)
        try:
            self._sender.send(records, progress, while_waiting, singly=singly)
        except RecordsRejected:
            raise
        except BaseException as error:
            self._sender.producer.purge(blocking=False)  # or a record could still arrive after the next write's
            self._sender = None
            if not isinstance(error, KafkaException):
                raise
            failure = f"a write to {self._connection.address} failed: {explain(error)}"
            raise Unavailable(missing_acl(error.args[0], progress.topics) or failure) from None
