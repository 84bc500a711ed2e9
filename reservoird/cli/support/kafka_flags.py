"""Kafka properties as kcat takes them: from a file, then `-X`, then `-b`. The file may also be a Java client's."""

import logging
import os
from argparse import Namespace
from collections.abc import Iterator, Mapping
from pathlib import Path

from reservoird.common import logs
from reservoird.common.errors import UsageError
from reservoird.config import jaas, java_properties, login, text_file
from reservoird.config.client_file import ClientFile
from reservoird.config.values import Properties, split_property
from reservoird.config.variables import substitute
from reservoird.kafka.connection.properties import check_property, warn_of_unused

log = logging.getLogger(__name__)
_REGISTRY = "schema.registry."
_ALWAYS_REGISTRY = ("basic.auth.", "bearer.auth.")  # Confluent's tools write these without the prefix
_ALIASES = {"metadata.broker.list": "bootstrap.servers", "sasl.mechanisms": "sasl.mechanism"}
_HOST_CHECK = "ssl.endpoint.identification.algorithm"
_SOURCES = {
    "basic.auth.credentials.source": ("USER_INFO", "URL", "SASL_INHERIT"),
    "bearer.auth.credentials.source": ("STATIC_TOKEN", "OAUTHBEARER", "SASL_OAUTHBEARER_INHERIT"),
}
_INHERITED_OAUTH = {
    "bearer.auth.issuer.endpoint.url": "sasl.oauthbearer.token.endpoint.url",
    "bearer.auth.client.id": "sasl.oauthbearer.client.id",
    "bearer.auth.client.secret": "sasl.oauthbearer.client.secret",
    "bearer.auth.scope": "sasl.oauthbearer.scope",
}


def properties(arguments: Namespace) -> tuple[Properties, dict[str, str]]:
    """Returns the Kafka properties and the schema registry's settings. Raises UsageError with every problem found."""
    found, registry, problems = Properties(), dict[str, str](), list[str]()
    for place, name, value in _settings(arguments, problems):
        if len(value) > 1 and value[0] == value[-1] in "\"'":
            log.warning("%s: the quotes around %s are part of its value, as in kcat", place, name)
        if name.startswith((_REGISTRY, *_ALWAYS_REGISTRY)):
            name = name.removeprefix(_REGISTRY)
            registry[name], problem = value, _vet_registry(name, value)
        else:
            found[name], problem = value, check_property(name, value)
        if problem:
            problems.append(f"{place}: {problem}")
    if arguments.brokers:
        found["bootstrap.servers"] = arguments.brokers
    if not problems and not found.get("bootstrap.servers"):
        problems.append("name the brokers with -b HOST:PORT, or as bootstrap.servers under -X or -F")
    logs.hide(found.secrets())
    if problems := problems or [f"{name}: {message}" for name, message in login.problems(found)]:
        raise UsageError("\n".join(map(logs.printable, problems)))
    warn_of_unused(found, "the Kafka properties", "--since")
    _inherit_login(registry, found)
    return found, registry | ({"url": arguments.schema_registry} if arguments.schema_registry else {})


def _vet_registry(name: str, value: str) -> str | None:
    if name in _SOURCES and value.upper() not in _SOURCES[name]:
        return f"{name} must be one of {', '.join(_SOURCES[name])}"
    return java_properties.advice(name, value) if name.startswith("ssl.truststore.") else None


def _inherit_login(registry: dict[str, str], brokers: Properties) -> None:
    """Java's clients can log in to the registry as they do to the brokers."""
    sources = [registry.pop(name, "").upper() for name in _SOURCES]
    if "SASL_INHERIT" in sources and {"sasl.username", "sasl.password"} <= brokers.keys():
        registry.setdefault("basic.auth.user.info", f"{brokers['sasl.username']}:{brokers['sasl.password']}")
    if "SASL_OAUTHBEARER_INHERIT" in sources:
        for name, theirs in _INHERITED_OAUTH.items():
            if theirs in brokers:
                registry.setdefault(name, brokers[theirs])


def _settings(arguments: Namespace, problems: list[str]) -> Iterator[tuple[str, str, str]]:
    """Yields (where it was given, name, value) for -F and then -X. What cannot be read is added to `problems`."""
    if path := arguments.property_file:
        yield from _file_settings(path, problems)
    for text in arguments.properties:
        try:
            name, value = _parse(text)
            yield "-X", name, _expand(name, value)
        except ValueError as error:
            problems.append(f"-X: {error}")


def _file_settings(path: Path, problems: list[str]) -> Iterator[tuple[str, str, str]]:
    file = text_file.load(path, ClientFile)
    lines = list(file.settings())
    given = {name.strip(): value.strip() for name, _, value in (line.partition("=") for _, line in lines)}
    java_only = []
    for number, line in lines:
        place = f"{path}:{number}"
        try:
            name, value = _parse(line)
            if java_properties.is_tuning(name):
                java_only.append(name)
            elif (name, value) == (_HOST_CHECK, "") and file.is_javas:
                log.warning("%s: %s is empty, so the brokers' host names are not checked", place, name)
                yield place, name, "none"
            else:
                yield from ((place, *setting) for setting in _translate(name, value, given).items())
        except ValueError as error:
            problems.append(f"{place}: {error}")
    if java_only:
        log.warning("%s: ignored, since only Java clients have them: %s", path, ", ".join(dict.fromkeys(java_only)))


def _translate(name: str, value: str, given: Mapping[str, str]) -> dict[str, str]:
    """One line of a file in librdkafka's names. A line with no translation is left for `check_property`."""
    # Variables are replaced last, so that a password in one needs no escapes, unless one holds the whole line.
    is_one_variable = value.startswith("${")
    if name == "sasl.jaas.config" and (user := jaas.read_login(_expand(name, value) if is_one_variable else value)):
        settings = {"sasl.username": user.username, "sasl.password": user.password}
        if not is_one_variable:
            settings = {setting: _expand(name, text) for setting, text in settings.items()}
        has_mechanism = any(mechanism in given for mechanism in login.MECHANISM_NAMES)
        return settings | ({"sasl.mechanism": "PLAIN"} if user.is_plain and not has_mechanism else {})
    value = _expand(name, value)
    tls = java_properties.translate_tls(name, value, given) if name.removeprefix(_REGISTRY).startswith("ssl.") else None
    return {name: value} if tls is None else tls


def _parse(text: str) -> tuple[str, str]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not name or not equals or split_property(name)[1]:
        raise ValueError("expected KEY=VALUE")
    return _ALIASES.get(name, name), value


def _expand(name: str, value: str) -> str:
    try:
        return substitute(value, os.environ, Path())
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
