"""Makes clients from the user's properties, and tells their troubles in our words."""

import logging
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

from confluent_kafka import KafkaError, KafkaException, libversion

from reservoird.errors import UsageError
from reservoird.logs import Throttle, scrub

log = logging.getLogger(__name__)
C = TypeVar("C")

# Correctness rests on these, so we set them.
RESERVED = frozenset(
    {
        "allow.auto.create.topics",
        "auto.offset.reset",
        "enable.auto.commit",
        "enable.auto.offset.store",
        "enable.idempotence",
        "enable.partition.eof",
        "isolation.level",
        "partition.assignment.strategy",
        "statistics.interval.ms",
        "transactional.id",
    }
)
# Only the client that joins the group may have these.
MEMBERSHIP = frozenset(
    {
        "group.instance.id",
        "group.protocol",
        "group.remote.assignor",
        "heartbeat.interval.ms",
        "max.poll.interval.ms",
        "session.timeout.ms",
    }
)
# For a consumer that is told what to read.
ASSIGNED = {
    "auto.offset.reset": "error",
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "enable.partition.eof": True,
    "group.protocol": "classic",
    "isolation.level": "read_committed",
}
_DEFAULTS = {
    "client.id": "reservoird",
    "group.id": "reservoird",
    "reconnect.backoff.max.ms": 2000,
    "socket.keepalive.enable": True,
    "socket.nagle.disable": True,
}
_CONNECTION = (KafkaError._TRANSPORT, KafkaError._RESOLVE, KafkaError._AUTHENTICATION, KafkaError._SSL)


class _Quieter(logging.Filter):
    def filter(self, record: logging.LogRecord) -> bool:
        """All clients get the same properties, so each would warn of the others'. Failures come through error_cb."""
        facility = record.args[0] if isinstance(record.args, tuple) and record.args else None
        return facility not in ("CONFWARN", "FAIL") or log.isEnabledFor(logging.DEBUG)


_library_log = logging.getLogger("librdkafka")
_library_log.addFilter(_Quieter())


def library_version() -> str:
    return str(libversion()[0])


def explain(error: KafkaError | KafkaException) -> str:
    cause = error.args[0] if isinstance(error, KafkaException) else error
    return scrub(str(cause.str() if isinstance(cause, KafkaError) else cause))


class Connection:
    """One cluster's properties, and what its clients have reported."""

    def __init__(self, properties: Mapping[str, str]) -> None:
        self.properties = dict(properties)
        self.address = properties.get("bootstrap.servers", "")
        self.errors = 0
        self.last_failure = ""
        self.refused = False  # the last failure was one of credentials or TLS, which waiting will not cure
        self._throttle = Throttle()

    def open(self, kind: Callable[..., C], fixed: Mapping[str, Any], defaults: Mapping[str, Any] | None = None) -> C:
        """The user's properties go over `defaults`, and `fixed` over both."""
        own = {name: value for name, value in self.properties.items() if name not in RESERVED | MEMBERSHIP}
        settings = {**_DEFAULTS, **(defaults or {}), **own, "allow.auto.create.topics": False, **fixed}
        try:
            return kind({**settings, "logger": _library_log, "error_cb": self.note})
        except KafkaException as error:
            raise UsageError(f"the Kafka properties for {self.address} do not work: {explain(error)}") from None

    def note(self, error: KafkaError) -> None:
        """Never raises: an exception in a callback would destroy the batch being gathered."""
        if error.code() == KafkaError._ALL_BROKERS_DOWN:
            return
        self.errors += 1
        if error.code() in _CONNECTION:
            self.last_failure = explain(error)
            self.refused = error.code() in (KafkaError._AUTHENTICATION, KafkaError._SSL)
        if self._throttle.allows(error.code()):
            _library_log.warning("%s", explain(error))
