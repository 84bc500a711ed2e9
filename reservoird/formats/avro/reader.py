"""Reads Avro with fastavro."""

import importlib
from collections.abc import Sequence
from dataclasses import dataclass
from io import BytesIO
from typing import Any

import fastavro

from reservoird.common.out_of_memory import exit_if_memory_is_short
from reservoird.formats.avro.redaction import AvroRedactor
from reservoird.formats.avro.schema_variants import (
    for_passing_over,
    for_showing,
    for_writing_back,
    parse_variant,
    show_bytes,
)
from reservoird.formats.base import Hash, Reader, Schema
from reservoird.records.paths import BROKEN, Steps, walk
from reservoird.records.redaction_rules import Unredactable
from reservoird.records.redaction_scope import Scope

_MEMORY_FOR_A_RECORD, _MEMORY_PER_BYTE = 16_000_000, 100  # ample for decoding one that is not damaged


@dataclass(frozen=True, eq=False)
class AvroTypes:
    """A schema in the variant `for_writing_back`, which keeps the name of each logical type."""

    top: Any
    named: dict[str, Any]  # by full name


class AvroReader(Reader):
    """The Reader for one Avro schema. It parses the schema in three variants; see schema_variants."""

    encoding = "avro"

    def __init__(self, schema: Schema) -> None:
        self._shown, _ = parse_variant(schema, for_showing)
        self._bare, _ = parse_variant(schema, for_passing_over)
        self._stored, named = parse_variant(schema, for_writing_back)
        self._redactor = AvroRedactor(named)
        self._types = AvroTypes(self._stored["fields"][0]["type"], named)
        own = self._shown["fields"][0]["type"]
        # Confluent's serializers write plain bytes, even those of a decimal, with no length before them.
        self._is_raw = (own["type"] if isinstance(own, dict) else own) == "bytes"
        if self._redactor.has_endless_array():
            raise ValueError("it has an array of items that take no bytes, which a short record can make endless")
        # Compiled code has no limit on recursion, so a deep record would crash the process.
        recursive = self._redactor.is_recursive()
        self._read = (importlib.import_module("fastavro._read_py") if recursive else fastavro).schemaless_reader

    def _decode(self, body: bytes, schema: Any, named: bool = False) -> Any:
        if self._is_raw:
            return show_bytes(body, schema["fields"][0]["type"])
        stream = BytesIO(body)
        try:
            value = self._read(stream, schema, return_named_type=named)["it"]
        except MemoryError:  # from a damaged length, or from a real shortage, which must not skip a good record
            exit_if_memory_is_short(_MEMORY_FOR_A_RECORD + _MEMORY_PER_BYTE * len(body))
            return BROKEN
        except Exception:  # damaged bytes can fail in any way
            return BROKEN
        return value if stream.tell() == len(body) else BROKEN

    def decode(self, body: bytes) -> Any:
        return self._decode(body, self._shown)

    def schema_of(self, body: bytes) -> AvroTypes:
        return self._types

    def columns(self, bodies: Sequence[bytes], paths: Sequence[Steps]) -> dict[Steps, list[Any]]:
        schema = self._showing_only({steps[0] for steps in paths}) if all(paths) else self._shown
        decoded = [self._decode(body, schema) for body in bodies]
        return {steps: [walk(value, steps) for value in decoded] for steps in paths}

    def _showing_only(self, names: set[str | int]) -> Any:
        """Returns a schema that converts logical types only in these top-level fields.

        Converting one timestamp costs more than reading a whole record, so the other fields are left as stored.
        """
        shown, bare = (wrapper["fields"][0]["type"] for wrapper in (self._shown, self._bare))
        if not (isinstance(shown, dict) and "fields" in shown):
            return self._shown
        pairs = zip(shown["fields"], bare["fields"], strict=True)
        fields = [field if field["name"] in names else plain for field, plain in pairs]
        return self._shown | {"fields": [{"name": "it", "type": shown | {"fields": fields}}]}

    def redact(self, body: bytes, scope: Scope, hashed: Hash) -> bytes:
        value = self._decode(body, self._stored, named=True)
        if value is BROKEN:
            raise Unredactable("it is not valid under its Avro schema")
        stream, shape = BytesIO(), self._stored["fields"][0]["type"]
        redacted = {"it": self._redactor.redact(value, shape, scope, hashed)}
        if self._is_raw:
            return bytes(redacted["it"])
        try:
            fastavro.schemaless_writer(stream, self._stored, redacted)
        except (ValueError, TypeError, OverflowError):
            raise Unredactable("it cannot be written under its Avro schema") from None
        return stream.getvalue()
