"""Checks Kafka properties without connecting."""

import logging
import re
from collections.abc import Mapping

from reservoird.common.suggest import nearest
from reservoird.config import java_properties, login
from reservoird.config.values import is_secret_property
from reservoird.kafka.connection.clients import MEMBERSHIP, RESERVED
from reservoird.kafka.connection.property_values import client_error, normalize_value

log = logging.getLogger(__name__)
_COMMON_PROPERTIES = """
    acks bootstrap.servers broker.address.family check.crcs client.dns.lookup client.id client.rack compression.type
    connections.max.idle.ms debug enable.ssl.certificate.verification fetch.max.bytes fetch.min.bytes
    fetch.queue.backoff.ms fetch.wait.max.ms group.id linger.ms max.partition.fetch.bytes message.max.bytes
    metadata.max.age.ms queued.max.messages.kbytes queued.min.messages receive.message.max.bytes reconnect.backoff.ms
    reconnect.backoff.max.ms request.timeout.ms retry.backoff.ms sasl.kerberos.keytab sasl.kerberos.principal
    sasl.kerberos.service.name sasl.mechanism sasl.oauthbearer.client.id sasl.oauthbearer.client.secret
    sasl.oauthbearer.config sasl.oauthbearer.method sasl.oauthbearer.scope sasl.oauthbearer.token.endpoint.url
    sasl.password sasl.username security.protocol socket.keepalive.enable socket.timeout.ms ssl.ca.location ssl.ca.pem
    ssl.certificate.location ssl.certificate.pem ssl.endpoint.identification.algorithm ssl.key.location
    ssl.key.password ssl.key.pem ssl.keystore.location ssl.keystore.password transaction.timeout.ms
"""


def check_property(name: str, value: str) -> str | None:
    """Returns what is wrong with the property, or None. The answer never holds a secret's value."""
    if advice := java_properties.advice(name, value) or java_properties.value_advice(name, value):
        return advice
    if re.search("[\0\ud800-\udfff]", name + value):
        return "holds a NUL, or bytes that are not text"
    try:
        value = normalize_value(name, value)
    except ValueError as error:
        return str(error)
    rejection = client_error(name, value)
    if name == "logger" or (rejection or "").startswith("No such configuration property"):
        close = nearest(name.replace("_", "."), [*_COMMON_PROPERTIES.split(), *MEMBERSHIP, *RESERVED], cutoff=0.7)
        return f'unknown Kafka property "{name}"' + (f'; did you mean "{close}"?' if close else "")
    if rejection and name == "security.protocol":
        return "expected PLAINTEXT, SSL, SASL_PLAINTEXT or SASL_SSL"
    if rejection and is_secret_property(name):
        return "the Kafka client does not take this value"
    return rejection and rejection.replace(f'"{value}" ', "")


def warn_of_unused(properties: Mapping[str, str], place: str, start: str) -> None:
    """Logs the properties that will have no effect. `start` names the setting that replaces auto.offset.reset."""
    if ignored := sorted(RESERVED & properties.keys()):
        hint = f"; use {start}" if "auto.offset.reset" in ignored else ""
        log.warning("%s: %s ignored, since reservoird sets it%s", place, ", ".join(ignored), hint)
    if "security.protocol" not in properties and login.protocol(properties) == "PLAINTEXT":
        unused = sorted(name for name, value in properties.items() if value and name.startswith(("sasl.", "ssl.")))
        if unused:
            log.warning("%s: %s ignored, since security.protocol is not set", place, ", ".join(unused))
