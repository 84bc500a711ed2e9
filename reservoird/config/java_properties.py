"""Recognizes the properties of Kafka's Java clients, and says what to write instead. No message quotes a value."""

import re
from collections.abc import Mapping

_TOKEN = "sasl.mechanism=OAUTHBEARER"
_LOGIN = "sasl.username and sasl.password"
_MSK = "sasl.mechanism=AWS_MSK_IAM, which finds AWS credentials in the usual places"
_OIDC = (
    f"{_TOKEN}, sasl.oauthbearer.method=oidc, sasl.oauthbearer.client.id, sasl.oauthbearer.client.secret "
    "and sasl.oauthbearer.token.endpoint.url"
)
# By what sasl.jaas.config holds. The first match counts.
_MODULES = {
    "IAMLoginModule": _MSK,
    "PlainLoginModule": f"sasl.mechanism=PLAIN, {_LOGIN}",
    "ScramLoginModule": f"sasl.mechanism=SCRAM-SHA-256 or SCRAM-SHA-512, {_LOGIN}",
    "unsecuredLogin": f"{_TOKEN}, enable.sasl.oauthbearer.unsecure.jwt=true and sasl.oauthbearer.config=principal=NAME",
    "OAuthBearerLoginModule": _OIDC,
    "Krb5LoginModule": "sasl.mechanism=GSSAPI, sasl.kerberos.principal and sasl.kerberos.keytab",
    "": f"sasl.mechanism, {_LOGIN}",
}
_KEYSTORE = (
    "use ssl.certificate.location and ssl.key.location with PEM files, or ssl.keystore.location with PKCS#12, "
    "which this makes: keytool -importkeystore -srckeystore FILE.jks -destkeystore FILE.p12 -deststoretype PKCS12"
)
_RENAMED = {
    "fetch.max.wait.ms": "fetch.wait.max.ms",
    "max.request.size": "message.max.bytes",
    "buffer.memory": "queue.buffering.max.kbytes",
    "receive.buffer.bytes": "socket.receive.buffer.bytes",
    "send.buffer.bytes": "socket.send.buffer.bytes",
    "ssl.truststore.certificates": "ssl.ca.pem",
    "ssl.keystore.key": "ssl.key.pem",
    "ssl.keystore.certificate.chain": "ssl.certificate.pem",
}
_ADVICE = {
    r"ssl\.truststore\..*": (
        "use ssl.ca.location with a PEM file, which needs no password or type, "
        "and which this makes: keytool -list -rfc -keystore FILE.jks > ca.pem"
    ),
    r"ssl\.keystore\.type": f"remove it, and {_KEYSTORE}",
    r"key\.(de)?serializer": "remove it; key_format under a topic, or --key-format, says how keys are read",
    r"value\.(de)?serializer|specific\.avro\.reader": (
        "remove it; format under a topic, or --format, says how values are read"
    ),
    r"max\.poll\.records": "remove it; limits.read_buffer bounds what is read ahead",
    r"sasl\.(login|client)\.callback\.handler\.class": f"remove it, and use {_OIDC}",
    r"ssl\.(protocol|enabled\.protocols|provider|(key|trust)manager\.algorithm)": "remove it; TLS is negotiated",
    r"(default\.api\.timeout|max\.block)\.ms|exclude\.internal\.topics|(interceptor|partitioner)\.class(es)?"
    r"|metric\.reporters|metrics\..*|sasl\.login\..*|config\.providers.*": "remove it; it has no equivalent",
}
# These say nothing about security, or about which records are read.
_TUNING = re.compile(
    r"(key|value)\.((de)?serializer(\..*)?|subject\.name\.strategy)|default\.(key|value)\.serde"
    r"|specific\.(avro|protobuf)\..*|auto\.register\.schemas|use\.latest\.version|normalize\.schemas"
    r"|max\.(poll\.records|request\.size|block\.ms)|(fetch\.max\.wait|default\.api\.timeout|metadata\.max\.idle)\.ms"
    r"|buffer\.memory|(receive|send)\.buffer\.bytes|socket\.connection\.setup\.timeout\.max\.ms"
    r"|exclude\.internal\.topics|interceptor\.classes|confluent\.monitoring\.interceptor\..*|partitioner\..*"
    r"|metric\.reporters|metrics\..*|auto\.include\.jmx\.reporter|application\.id|replication\.factor"
)


def is_tuning(name: str) -> bool:
    """Whether a property is only for Java clients, and can be left out with no harm."""
    return _TUNING.fullmatch(name) is not None


def is_only_javas(name: str) -> bool:
    """Whether the Java clients have this property, and librdkafka does not."""
    return is_tuning(name) or _instead(name, "") is not None


def translate_tls(name: str, value: str, given: Mapping[str, str]) -> dict[str, str] | None:
    """librdkafka's equivalent of a TLS property that it lacks, or None. `given` is the whole file."""
    prefix, _, setting = name.rpartition("ssl.")
    store = setting.partition(".")[0]
    kind = given.get(f"{prefix}ssl.{store}.type", "").upper()
    if (setting, kind) == ("truststore.location", "PEM"):
        return {f"{prefix}ssl.ca.location": value}
    if (setting, kind) == ("keystore.location", "PEM"):  # one file holds both
        return {f"{prefix}ssl.certificate.location": value, f"{prefix}ssl.key.location": value}
    if (setting, kind) in (("truststore.type", "PEM"), ("keystore.type", "PEM"), ("keystore.type", "PKCS12")):
        return {}
    if setting == "protocol" and value in ("TLS", "TLSv1.2", "TLSv1.3"):  # the newest version to offer
        return {}
    return None


def advice(name: str, value: str) -> str | None:
    """Returns what to write in place of a Java or Schema Registry property, or None if it is neither."""
    if name.startswith(("schema.registry.", "basic.auth.", "bearer.auth.")):
        return _registry(name.removeprefix("schema.registry."))
    instead = _instead(name, value)
    return instead and f'"{name}" is for Java clients; {instead}'


def _instead(name: str, value: str) -> str | None:
    if name == "sasl.jaas.config":
        return "use " + next(instead for mark, instead in _MODULES.items() if mark in value)
    if name.endswith(".callback.handler.class") and ".msk." in value:
        return f"remove it, and use {_MSK}"
    if name in _RENAMED:
        return f"use {_RENAMED[name]}"
    return next((instead for pattern, instead in _ADVICE.items() if re.fullmatch(pattern, name)), None)


def value_advice(name: str, value: str) -> str | None:
    """Like `advice`, for a property that librdkafka also has, with a value that only Java accepts."""
    if name == "ssl.keystore.location" and value.lower().endswith(".jks"):
        return f"a JKS file is for Java clients; {_KEYSTORE}"
    if name == "ssl.endpoint.identification.algorithm" and not value:
        return 'an empty value is for Java clients; write "none" to turn off the check of host names'
    return None


def _registry(name: str) -> str:
    if name.endswith(".credentials.source"):
        return "is not needed; the registry's credentials go under schema_registry, at the top of the file"
    return f'is not a property of the brokers; write it as "{name}" under schema_registry, at the top of the file'
