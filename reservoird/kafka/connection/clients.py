"""Creates Kafka clients from the user's properties, and records the errors that they report."""

import logging
import re
import time
from collections.abc import Callable, Mapping
from functools import partial
from types import SimpleNamespace
from typing import Any, TypeVar

from confluent_kafka import KafkaError, KafkaException, libversion

from reservoird.common.errors import UsageError
from reservoird.common.logs import Throttle, scrub
from reservoird.common.out_of_memory import exit_if_memory_is_short, exit_if_text_says_so
from reservoird.config import login
from reservoird.config.values import DEFAULT_GROUP
from reservoird.kafka.connection import msk
from reservoird.kafka.connection.advice import HUNG_UP, with_advice
from reservoird.kafka.connection.property_values import normalize_value

C = TypeVar("C")

# Correct samples depend on these properties, so we set them and ignore the user's values.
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
# Properties of a consumer that is assigned its partitions and joins no group.
ASSIGNED = {
    "auto.offset.reset": "error",
    "enable.auto.commit": False,
    "enable.auto.offset.store": False,
    "enable.partition.eof": True,
    "group.protocol": "classic",
    "isolation.level": "read_committed",
    "session.timeout.ms": 10_000,  # with no session, it is how long a commit, and so close(), waits for a coordinator
}
_DEFAULTS = {
    "client.id": "reservoird",
    "group.id": DEFAULT_GROUP,
    "reconnect.backoff.max.ms": 2000,
    "socket.keepalive.enable": True,
    "socket.nagle.disable": True,
}
_REFUSALS = (KafkaError._AUTHENTICATION, KafkaError._SSL)
_REFUSALS_IN_TRANSPORT = ("SSL alert", "certificate verify failed")  # these can come with the code of an outage
_CONNECTION_ERRORS = (KafkaError._TRANSPORT, KafkaError._RESOLVE, *_REFUSALS)
_REMEMBER_REFUSAL_SECONDS = 10.0  # so that another address's "connection refused" does not hide it
# librdkafka's log lines of these kinds are shown only at debug level. CONFWARN is expected, because consumers and
# producers get the same properties. The others also reach us as errors, if they last.
_NEW_CLIENT_BYTES = 48_000_000  # of address space, mostly for stacks
_QUIET_FACILITIES = ("CONFWARN", "FAIL", "OIDC", "SSL", "GETPID", "ADDPARTS", "TXNERR", "FATAL")

_library_log = logging.getLogger("librdkafka")


def library_version() -> str:
    return str(libversion()[0])


def explain(error: KafkaError | KafkaException) -> str:
    """Returns the error's text, with secrets blanked."""
    cause = error.args[0] if isinstance(error, KafkaException) else error
    return scrub(str(cause.str() if isinstance(cause, KafkaError) else cause))


class Connection:
    """Creates every client of one cluster, and remembers their last connection failure for error messages.

    Threads share it. Each client's callbacks update it on the thread that polls that client.
    """

    def __init__(self, properties: Mapping[str, str]) -> None:
        self.properties = {name: normalize_value(name, value) for name, value in properties.items()}
        self.address = self.properties.get("bootstrap.servers", "")
        self.group = self.properties.get("group.id", DEFAULT_GROUP)
        self.errors = 0
        self.last_failure = ""
        self.refused = False  # the last failure was one of credentials or TLS, which waiting will not cure
        self.group_denied = False
        self._refused_at = 0.0
        self._throttle = Throttle()
        self._login: dict[str, Any] = {}
        if login.mechanism(properties) == login.MSK:
            self._login = dict.fromkeys(login.MECHANISM_NAMES, "OAUTHBEARER")
            self._login["security.protocol"] = protocol = login.protocol(properties)
            if protocol.startswith("SASL_"):
                self._login["oauth_cb"] = msk.TokenProvider(msk.region_of(self.address))

    def open(self, kind: Callable[..., C], fixed: Mapping[str, Any], defaults: Mapping[str, Any] | None = None) -> C:
        """Creates a `kind` client. The user's properties override `defaults`, and `fixed` overrides both."""
        own = {name: value for name, value in self.properties.items() if name not in RESERVED | MEMBERSHIP}
        settings = {**_DEFAULTS, **(defaults or {}), **own, **self._login, "allow.auto.create.topics": False, **fixed}
        if own.get("debug") and settings.get("fetch.queue.backoff.ms") == 0:
            # Log lines fill the queue that records come through. With no pause, logging that it is full never ends.
            settings["fetch.queue.backoff.ms"] = 20
        note = partial(self.note, is_admin=hasattr(kind, "describe_topics"))
        exit_if_memory_is_short(_NEW_CLIENT_BYTES)  # librdkafka aborts if a new client's threads cannot start
        try:
            return kind({**settings, "logger": SimpleNamespace(log=self._log), "error_cb": note})
        except KafkaException as error:
            exit_if_text_says_so(explain(error))
            cause = with_advice(re.sub(r"^Failed to create [a-z ]+: ", "", explain(error)), self.properties)
            raise UsageError(f"the Kafka properties for {self.address} do not work: {cause}") from None

    def note(self, error: KafkaError, is_admin: bool = False) -> None:
        """Counts and logs a client's error. It never raises, since that would lose the batch being consumed.

        An admin client's failure to reach any broker is not logged, because its request fails with the same cause.
        """
        if error.code() == KafkaError._ALL_BROKERS_DOWN:
            return
        self.errors += 1
        text = explain(error)
        if error.code() in _CONNECTION_ERRORS:
            refusal = error.code() in _REFUSALS or any(words in text for words in _REFUSALS_IN_TRANSPORT)
            text = self._record_failure(text, refusal)
            if is_admin and not re.search(r":\d+/\d+: ", text):
                return
        if self._throttle.allows(error.code()):
            _library_log.warning("%s", text)

    def _log(self, level: int, template: str, facility: str, client: str, text: str) -> None:
        """Takes librdkafka's log lines. They are the only sign of a broker that hangs up, as on a wrong protocol."""
        if facility == "THREAD":
            exit_if_text_says_so(text)
        if facility == "FAIL" and level >= logging.INFO and re.search(HUNG_UP, text) and not self.last_failure:
            self._record_failure(scrub(re.sub(r"^\[thrd:[^ ]*\]: ", "", text)), refusal=False)
        if level > logging.DEBUG and (facility in _QUIET_FACILITIES or not self._throttle.allows(facility)):
            level = logging.DEBUG
        _library_log.log(level, template, facility, client, text)

    def _record_failure(self, text: str, refusal: bool) -> str:
        text, now = with_advice(text, self.properties), time.monotonic()
        if refusal or not self.refused or now - self._refused_at > _REMEMBER_REFUSAL_SECONDS:
            self.last_failure, self.refused, self._refused_at = text, refusal, now
        return text
