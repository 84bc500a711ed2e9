"""Loads a config file. `run`, `check` and a reload all come through here."""

import os
from collections.abc import Mapping
from pathlib import Path

import msgspec
from msgspec.structs import replace

from reservoird.common import logs
from reservoird.common.errors import UsageError
from reservoird.config import document, text_file, validation
from reservoird.config.convert import Converter
from reservoird.config.model import Config, Topic
from reservoird.config.registry_settings import SchemaRegistry
from reservoird.config.schema_files import with_schemas
from reservoird.config.values import Properties
from reservoird.config.variables import substitute


def load(path: Path, vet_property: validation.VetProperty, environment: Mapping[str, str] = os.environ) -> Config:
    """Returns the validated config. Raises UsageError with every problem, one on each line."""
    root = text_file.load(path, document.parse)
    folder = path.absolute().parent
    converter = Converter(lambda text: substitute(text, environment, folder))
    config: Config = converter.convert(root, msgspec.inspect.type_info(Config), "")
    given = (root.members or {}).get("outputs")
    outputs = list(given[1].members or ()) if given else ["disk"]
    topics: list[Topic] = []
    for setting, part in converter.built.items():
        if converter.has_seen_enough:
            break
        found = list(validation.check(part, vet_property, outputs))
        misspelt = any("bootstrap.servers" in message for _, message in found)
        if isinstance(part, Properties) and part.is_whole and not (part.get("bootstrap.servers") or misspelt):
            found.append(("", '"bootstrap.servers" is required'))
        if isinstance(part, SchemaRegistry):
            found += part.anchored(folder).unusable_files()
        if isinstance(part, Topic):
            topic, problems = with_schemas(part, folder)
            topics.append(topic)
            found += problems
        for below, message in found:
            where = ".".join(filter(None, (setting, below)))
            converter.fail(converter.line_of(where), where, message)
    if converter.problems:
        raise UsageError("\n".join(problem.spell(path) for problem in sorted(set(converter.problems))))
    logs.hide(config.secrets())
    return _anchor(replace(config, topics=tuple(topics)), folder)


def _anchor(config: Config, folder: Path) -> Config:
    """Makes every relative path absolute, starting from the config's folder."""
    outputs = {name: output.anchored(folder) for name, output in config.outputs.items()}
    state = config.state
    if not state.topic:
        state = replace(state, dir=str(text_file.locate(folder, state.dir or "state")))
    registry = config.schema_registry and config.schema_registry.anchored(folder)
    return replace(config, kafka=config.kafka.anchored(folder), schema_registry=registry, state=state, outputs=outputs)
