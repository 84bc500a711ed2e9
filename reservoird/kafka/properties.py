"""Checks a Kafka property without connecting."""

from confluent_kafka import KafkaException, Producer

from reservoird.config.values import is_secret_property
from reservoird.kafka.client import MEMBERSHIP, RESERVED, explain
from reservoird.suggest import nearest

_STOP = "reservoird.stop.here"
_COMMON = """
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


def vet(name: str, value: str) -> str | None:
    """Says what is wrong, if anything. A secret's value is never in the answer."""
    try:
        # Properties are set in order, and the last does not exist, so no client is ever made.
        Producer({name: value, _STOP: ""})
    except KafkaException as error:
        verdict = explain(error)
    except (TypeError, ValueError, AttributeError):
        return "takes a Python object, so it cannot be set here"
    if _STOP in verdict:
        return None
    if verdict.startswith("No such configuration property"):
        close = nearest(name.replace("_", "."), [*_COMMON.split(), *MEMBERSHIP, *RESERVED], cutoff=0.7)
        return f'unknown Kafka property "{name}"' + (f'; did you mean "{close}"?' if close else "")
    if is_secret_property(name):
        return "the Kafka client does not take this value"
    return verdict.replace(f'"{value}" ', "")
