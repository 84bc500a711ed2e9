"""Builds a Config from the flags of `reservoird sample`, and validates it by the same rules as a config file."""

import os
import re
from argparse import Namespace
from pathlib import Path
from typing import Any

import msgspec

from reservoird.cli.support import kafka_flags
from reservoird.common import logs
from reservoird.common.errors import UsageError
from reservoird.config.model import Config, Topic
from reservoird.config.registry_settings import SchemaRegistry
from reservoird.config.schema_files import with_schemas
from reservoird.config.validation import check
from reservoird.config.values import SchemaFile, Secret
from reservoird.records.redaction_settings import Redact
from reservoird.samplers.settings import Settings

SAMPLER_NAME = "sample"
_SECRET_VARIABLE = "RESERVOIRD_REDACT_SECRET"
_SETTINGS = r"schema_registry|(?<=needs )(key_)?(schema|format)\b|(?<=a file in )(key_)?schema"


def config_of(arguments: Namespace, topic: str, sampler: Settings) -> Config:
    kafka, registry = kafka_flags.properties(arguments)
    rules = [text.rpartition("=")[::2] for text in arguments.redact]
    if not all(path for path, _ in rules):
        raise UsageError("--redact: expected PATH=ACTION, such as value.email=hash")
    if len(dict(rules)) < len(set(rules)):
        raise UsageError("--redact: a path is given two actions")
    redact: Redact = _build(Redact, {"rules": dict(rules)}, "--redact")
    secret = os.environ.get(_SECRET_VARIABLE)
    registry = {name: value for name, value in registry.items() if not name.endswith(".credentials.source")}
    config = Config(
        kafka=kafka,
        schema_registry=_build(SchemaRegistry, registry, "the schema registry").anchored(Path()) if registry else None,
        redact_secret=Secret(secret) if secret else None,
        outputs={},
        topics=(_topic(arguments, topic, redact, sampler),),
    )
    logs.hide(config.secrets())
    parts = (config, config.topics[0], config.schema_registry)
    if problems := [_at_flag(*found) for part in parts for found in check(part, lambda *_: None, [])]:
        as_flags = re.sub(_SETTINGS, _as_flag, "\n".join(problems))
        raise UsageError(as_flags.replace("redact_secret", f"the variable {_SECRET_VARIABLE}"))
    if config.schema_registry and (files := list(config.schema_registry.unusable_files())):
        raise UsageError("\n".join(f"schema.registry.{setting}: {message}" for setting, message in files))
    return config


def _topic(arguments: Namespace, topic_name: str, redact: Redact, sampler: Settings) -> Topic:
    settings = {name: getattr(arguments, name) for name in ("format", "key_format", "message", "key_message")}
    settings |= {name: SchemaFile(path) for name in ("schema", "key_schema") if (path := getattr(arguments, name))}
    settings["samplers"] = {SAMPLER_NAME: sampler}
    topic, problems = with_schemas(Topic(name=topic_name, redact=redact, **settings), Path())
    if problems:
        lines = (f"--{setting.replace('_', '-')}: {re.sub(_SETTINGS, _as_flag, why)}" for setting, why in problems)
        raise UsageError("\n".join(map(logs.printable, lines)))
    return topic


def _at_flag(setting: str, message: str) -> str:
    """Puts a subject before a message about the sampler, which a config file would give by its place."""
    if not setting.startswith("samplers."):
        return message
    flag = setting.partition(f"{SAMPLER_NAME}.")[2]
    return logs.printable(f"--{flag}: {message}" if flag else f"the sample {message}")


def _as_flag(setting: re.Match[str]) -> str:
    return "--" + setting[0].replace("_", "-")


def _build(shape: type, values: dict[str, Any], subject: str) -> Any:
    try:
        return msgspec.convert(values, shape, dec_hook=lambda kind, text: kind.parse(text))
    except msgspec.ValidationError as error:
        reason = str(error).partition(" - at ")[0].replace("Object ", "").replace("enum value", "action")
        raise UsageError(logs.printable(f"{subject}: {reason}")) from None
