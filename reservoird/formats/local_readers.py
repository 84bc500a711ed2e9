"""Builds the readers that need no registry: for a schema file, MessagePack, `long` and `int`."""

import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

from reservoird.formats.base import Reader
from reservoird.formats.framing import SINGLE_OBJECT, unframe
from reservoird.formats.integers import WIDTHS, IntegerReader


class LocalSchema(NamedTuple):
    """A schema file, as it was when the config was loaded."""

    reader: Reader
    digest: str  # of the parts that affect reading; it is in stored fingerprints, so never change how it is made


class BadSchema(Exception):
    """A schema file cannot be used. The config loader reports it at the setting's line."""

    def __init__(self, setting: str, reason: str) -> None:
        """`setting` is the one at fault: `schema` or `message`."""
        super().__init__(reason)
        self.setting = setting


def load_schema(form: str, path: Path, message: str | None) -> LocalSchema:
    """`form` is `avro` or `protobuf`. Raises BadSchema."""
    from reservoird.formats.avro.local_reader import AvroFileReader
    from reservoird.formats.protobuf.local_reader import BareProtobufReader
    from reservoird.formats.protobuf.local_schema import NoSuchMessage, find_message

    other = {".avsc": "avro", ".proto": "protobuf"}.get(path.suffix, form)
    if other != form:
        raise BadSchema("schema", f"{path} is a schema for the format {other}, and the format is {form}")
    try:
        content = path.read_bytes()
        reader = AvroFileReader(content) if form == "avro" else BareProtobufReader(find_message(path, content, message))
    except OSError as error:
        raise BadSchema("schema", f"{path} cannot be read: {error.strerror}") from None
    except ValueError as error:
        raise BadSchema("message" if isinstance(error, NoSuchMessage) else "schema", f"{path} {error}") from None
    return LocalSchema(reader, _digest(reader.shape))


def _digest(shape: Any) -> str:
    return hashlib.sha256(json.dumps(shape, sort_keys=True).encode()).hexdigest()[:16]


def schemaless_reader(form: str) -> Reader | None:
    """Returns the reader for `long`, `int` or `msgpack`, and None for any other format."""
    if form == "msgpack":
        from reservoird.formats.messagepack import MessagePackReader

        return MessagePackReader()
    return IntegerReader(form) if form in WIDTHS else None


def why_unread(form: str, side: str, payload: bytes) -> str:
    """What to check when a local format cannot read a payload. It quotes nothing of the payload."""
    prefix = "key_" if side == "key" else ""
    if form in WIDTHS:
        return f"it has {len(payload):,} bytes, and {prefix}format {form} needs {WIDTHS[form]}"
    if form == "msgpack":
        return f"it is not MessagePack; check {prefix}format"
    if form == "avro" and payload.startswith(SINGLE_OBJECT):
        return f"it is single-object Avro that does not fit {prefix}schema; give the schema that it was written with"
    if payload.startswith(b"\0\0") and unframe(side, payload, None):
        return f"it does not fit {prefix}schema, and seems to have a schema id; set schema_registry instead"
    return f"it does not fit {prefix}schema" + (f" and {prefix}message" if form == "protobuf" else "")
