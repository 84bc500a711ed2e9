"""Kafka properties as kcat takes them: from a file, then `-X`, then `-b`."""

import logging
import os
import re
from argparse import Namespace
from collections.abc import Iterator
from pathlib import Path

from reservoird import logs
from reservoird.config import login, textfile
from reservoird.config.values import Properties, split_property
from reservoird.config.variables import substitute
from reservoird.errors import UsageError
from reservoird.kafka.properties import vet, warn_of_unused

log = logging.getLogger(__name__)
_REGISTRY = "schema.registry."
_ALWAYS_REGISTRY = ("basic.auth.", "bearer.auth.")  # Confluent's tools write these without the prefix
_ALIASES = {"metadata.broker.list": "bootstrap.servers", "sasl.mechanisms": "sasl.mechanism"}


def properties(arguments: Namespace) -> tuple[Properties, dict[str, str]]:
    """The brokers', and the schema registry's."""
    found, registry, problems = Properties(), dict[str, str](), []
    for place, text in _settings(arguments):
        try:
            name, value = _parse(text)
            if len(value) > 1 and value[0] == value[-1] in "\"'":
                log.warning("%s: the quotes around %s are part of its value, as in kcat", place, name)
            if name.startswith((_REGISTRY, *_ALWAYS_REGISTRY)):
                registry[name.removeprefix(_REGISTRY)] = value
            elif problem := vet(name, value):
                raise ValueError(problem)
            else:
                found[name] = value
        except ValueError as error:
            problems.append(logs.printable(f"{place}: {error}"))
    if arguments.brokers:
        found["bootstrap.servers"] = arguments.brokers
    if not problems and not found.get("bootstrap.servers"):
        problems.append("name the brokers with -b HOST:PORT, or as bootstrap.servers under -X or -F")
    logs.hide(found.secrets())
    if problems := problems or [f"{name}: {message}" for name, message in login.problems(found)]:
        raise UsageError("\n".join(problems))
    warn_of_unused(found, "the Kafka properties", "--since")
    return found, registry | ({"url": arguments.schema_registry} if arguments.schema_registry else {})


def _parse(text: str) -> tuple[str, str]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not name or not equals or split_property(name)[1]:
        raise ValueError("expected KEY=VALUE")
    try:
        return _ALIASES.get(name, name), substitute(value, os.environ, Path())
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _settings(arguments: Namespace) -> Iterator[tuple[str, str]]:
    """(where it was given, KEY=VALUE)"""
    if path := arguments.property_file:
        lines = textfile.load(path, _lines)
        yield from ((f"{path}:{number}", line) for number, line in lines if line[:1] not in ("", "#"))
    yield from (("-X", text) for text in arguments.properties)


def _lines(text: str) -> Iterator[tuple[int, str]]:
    lines = enumerate(map(str.strip, re.split(r"\r\n?|\n", text)), 1)
    for number, line in lines:
        while line.startswith("sasl.jaas.config") and line.endswith("\\"):  # Java's files often wrap this one
            line = line[:-1] + next(lines, (0, ""))[1]
        yield number, line
