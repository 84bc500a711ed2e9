"""Kafka properties as kcat takes them: from a file, then `-X`, then `-b`."""

from argparse import Namespace
from collections.abc import Iterator

from reservoird import logs
from reservoird.config.values import Properties
from reservoird.errors import UsageError
from reservoird.kafka.properties import vet

_REGISTRY = "schema.registry."
_ALWAYS_REGISTRY = ("basic.auth.", "bearer.auth.")  # Confluent's tools write these without the prefix


def properties(arguments: Namespace) -> tuple[Properties, dict[str, str]]:
    """The brokers', and the schema registry's."""
    found, registry, problems = Properties(), dict[str, str](), []
    for place, text in _settings(arguments):
        name, equals, value = (part.strip() for part in text.partition("="))
        name = "bootstrap.servers" if name == "metadata.broker.list" else name
        if equals and name.startswith((_REGISTRY, *_ALWAYS_REGISTRY)):
            registry[name.removeprefix(_REGISTRY)] = value
            continue
        if problem := vet(name, value) if equals and name else "expected KEY=VALUE":
            problems.append(logs.printable(f"{place}: {problem}"))
        found[name] = value
    if arguments.brokers:
        found["bootstrap.servers"] = arguments.brokers
    if not problems and not found.get("bootstrap.servers"):
        problems.append("name the brokers with -b HOST:PORT, or as bootstrap.servers under -X or -F")
    logs.hide(found.secrets())
    if problems:
        raise UsageError("\n".join(problems))
    return found, registry | ({"url": arguments.schema_registry} if arguments.schema_registry else {})


def _settings(arguments: Namespace) -> Iterator[tuple[str, str]]:
    """(where it was given, KEY=VALUE)"""
    if path := arguments.property_file:
        try:
            lines = path.read_text("utf-8-sig").split("\n")
        except OSError as error:
            raise UsageError(f"cannot read {path}: {error.strerror}") from None
        except UnicodeDecodeError:
            raise UsageError(f"{path} is not UTF-8 text") from None
        yield from ((f"{path}:{n}", line) for n, line in enumerate(lines, 1) if line.strip()[:1] not in ("", "#"))
    yield from (("-X", text) for text in arguments.properties)
