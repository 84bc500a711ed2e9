"""Finds out whether the group's coordinator supports `group.protocol: consumer` (KIP-848).

A broker that has the protocol switched off says so in an error. With a broker before Kafka 4.0, the client raises
nothing and looks for a coordinator for ever, just as if there were none. Only its debug log tells the two apart.
"""

import logging
import threading
import time
from types import SimpleNamespace
from typing import Any

from confluent_kafka import Consumer, KafkaError

from reservoird.common.errors import ReservoirdError
from reservoird.kafka.connection.clients import Connection, explain
from reservoird.kafka.consume.closing import close

log = logging.getLogger(__name__)
_UNSUPPORTED_LOG_LINE = "ConsumerGroupHeartbeatRequest not supported by broker"
# A coordinator that supports the protocol refuses a member that asks for this assignor, so the group is not disturbed.
_NO_SUCH_ASSIGNOR = "reservoird-protocol-check"
_ASK_SECONDS = 10.0
_FIRST_ASK_AFTER = 2.0


class ConsumerProtocolUnsupported(ReservoirdError):
    """The config asks for KIP-848, and the group's coordinator does not have it."""

    def __init__(self, connection: Connection) -> None:
        super().__init__(
            f"the cluster at {connection.address} does not support group.protocol: consumer (KIP-848), which needs "
            "Kafka 4.0 or later with that protocol switched on. Set group.protocol: classic under kafka."
        )


def uses_consumer_protocol(connection: Connection) -> bool:
    return connection.properties.get("group.protocol") == "consumer"


def means_unsupported(error: KafkaError) -> bool:
    """Whether a member's fatal error says that the protocol is switched off. The cause is only in the error's text."""
    return KafkaError(KafkaError.UNSUPPORTED_VERSION).str() in explain(error)


def ask_coordinator(connection: Connection, topic: str, seconds: float = _ASK_SECONDS) -> bool | None:
    """Returns whether the coordinator supports the protocol, or None if it does not answer in time.

    It sends a heartbeat that subscribes to `topic` and is bound to be refused, and looks at why it was.
    """
    unsupported = threading.Event()

    def watch_log(level: int, template: str, facility: str, client: str, text: str) -> None:
        if _UNSUPPORTED_LOG_LINE in text:
            unsupported.set()

    def open_consumer(settings: dict[str, Any]) -> Consumer:
        # The expected refusal must not be logged or counted as one of the connection's errors.
        return Consumer(settings | {"logger": SimpleNamespace(log=watch_log), "error_cb": lambda _: None})

    fixed = {"group.protocol": "consumer", "group.remote.assignor": _NO_SUCH_ASSIGNOR, "enable.auto.commit": False}
    consumer = connection.open(open_consumer, fixed | {"debug": "cgrp", "log_level": 7})
    try:
        consumer.subscribe([topic])
        deadline = time.monotonic() + seconds
        while time.monotonic() < deadline:
            message = consumer.poll(0.05)
            if unsupported.is_set():
                return False
            if message is not None and (error := message.error()) and error.code() == KafkaError._FATAL:
                return not means_unsupported(error)
        return None
    finally:
        close(consumer)


class ProtocolCheck:
    """Asks the coordinator on a thread of its own while a GroupMember is slow to join, until it gets an answer."""

    def __init__(self, connection: Connection, topic: str) -> None:
        self.is_supported: bool | None = None
        self._stopping = threading.Event()
        threading.Thread(target=self._run, args=(connection, topic), name="protocol-check", daemon=True).start()

    def stop(self) -> None:
        self._stopping.set()

    def _run(self, connection: Connection, topic: str) -> None:
        while self.is_supported is None and not self._stopping.wait(_FIRST_ASK_AFTER):
            try:
                self.is_supported = ask_coordinator(connection, topic)
            except Exception:
                log.exception("asking the coordinator about the group protocol failed unexpectedly")
                return
