"""A topic's local schemas: the rules for their settings, and reading the files."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from reservoird.config.extras import why_missing
from reservoird.config.model import Topic
from reservoird.config.text_file import locate
from reservoird.config.values import SchemaFile
from reservoird.decoding.payload_format import NEEDS_SCHEMA
from reservoird.formats.local_readers import BadSchema, load_schema


def _sides(topic: Topic) -> Iterator[tuple[str, str, SchemaFile | None, str | None]]:
    """Yields (prefix of the settings' names, format, schema file, message) for the value and the key."""
    yield "", topic.format, topic.schema, topic.message
    yield "key_", topic.key_format, topic.key_schema, topic.key_message


def with_schemas(topic: Topic, folder: Path) -> tuple[Topic, list[tuple[str, str]]]:
    """The topic with its schema files read, and each problem as (setting, message).

    The files are read only here, so an edit takes effect at a start or a reload, and never in between.
    """
    loaded: dict[str, Any] = {}
    problems = []
    for prefix, form, file, message in _sides(topic):
        if file is None:
            if message is not None:
                problems.append((f"{prefix}message", f"needs {prefix}schema, the file that defines it"))
        elif form not in NEEDS_SCHEMA:
            problems.append((f"{prefix}schema", f"needs {prefix}format to be avro or protobuf, and it is {form}"))
        elif form == "avro" and message is not None:
            problems.append((f"{prefix}message", "is only for protobuf; remove it"))
        elif missing := why_missing("registry"):
            problems.append((f"{prefix}schema", missing))
        else:
            try:
                schema = load_schema(form, locate(folder, str(file)), message)
                loaded[f"{prefix}schema"] = SchemaFile(str(file), schema)
            except BadSchema as error:
                problems.append((prefix + error.setting, str(error)))
    return replace(topic, **loaded), problems
