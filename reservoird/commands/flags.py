"""The config that the flags of `reservoird sample` amount to, checked by the same rules as a file."""

import os
from argparse import Namespace
from pathlib import Path
from typing import Any

import msgspec

from reservoird import logs
from reservoird.commands import kcat
from reservoird.config.model import Config, Topic
from reservoird.config.registry import SchemaRegistry
from reservoird.config.rules import check
from reservoird.config.values import Secret
from reservoird.errors import UsageError
from reservoird.records.rules import Redact

_SECRET_VARIABLE = "RESERVOIRD_REDACT_SECRET"


def config_of(arguments: Namespace) -> Config:
    kafka, registry = kcat.properties(arguments)
    rules = [text.rpartition("=")[::2] for text in arguments.redact]
    if not all(path for path, _ in rules):
        raise UsageError("--redact: expected PATH=ACTION, such as value.email=hash")
    if len(dict(rules)) < len(set(rules)):
        raise UsageError("--redact: a path is given two actions")
    redact: Redact = _build(Redact, {"rules": dict(rules)}, "--redact")
    secret = os.environ.get(_SECRET_VARIABLE)
    registry = {name: value for name, value in registry.items() if not name.endswith(".credentials.source")}
    formats = {"format": arguments.format, "key_format": arguments.key_format}
    config = Config(
        kafka=kafka,
        schema_registry=_build(SchemaRegistry, registry, "the schema registry").anchored(Path()) if registry else None,
        redact_secret=Secret(secret) if secret else None,
        outputs={},
        topics=(Topic(name=arguments.topic, redact=redact, samplers={}, **formats),),
    )
    logs.hide(config.secrets())
    parts = (config, config.topics[0], config.schema_registry)
    if problems := [message for part in parts for _, message in check(part, lambda *_: None, [])]:
        as_flags = "\n".join(problems).replace("schema_registry", "--schema-registry")
        raise UsageError(as_flags.replace("redact_secret", f"the variable {_SECRET_VARIABLE}"))
    if config.schema_registry and (files := list(config.schema_registry.unusable_files())):
        raise UsageError("\n".join(f"schema.registry.{setting}: {message}" for setting, message in files))
    return config


def _build(shape: type, values: dict[str, Any], subject: str) -> Any:
    try:
        return msgspec.convert(values, shape, dec_hook=lambda kind, text: kind.parse(text))
    except msgspec.ValidationError as error:
        reason = str(error).partition(" - at ")[0].replace("Object ", "").replace("enum value", "action")
        raise UsageError(logs.printable(f"{subject}: {reason}")) from None
