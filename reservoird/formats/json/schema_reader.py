"""Reads JSON that carries the id of a JSON Schema."""

import json
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

from reservoird.formats.base import Hash, Reader, Schema
from reservoird.formats.display import Shown, show_plain
from reservoird.formats.json.fields import JsonFields, decode_leniently, read_one
from reservoird.formats.json.redaction import redact_json
from reservoird.records.paths import Steps
from reservoird.records.redaction_rules import Unredactable
from reservoird.records.redaction_scope import Scope


class JsonReader(Reader):
    """The Reader for one JSON Schema. It uses the schema only to check that a redacted payload is still valid."""

    encoding = "json"

    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        self._fields: dict[tuple[Steps, ...], JsonFields] = {}

    def decode(self, body: bytes) -> Any:
        return read_one(body, ())

    def columns(self, bodies: Sequence[bytes], paths: Sequence[Steps]) -> dict[Steps, list[Any]]:
        if (asked := tuple(paths)) not in self._fields:
            self._fields[asked] = JsonFields(asked)
        return self._fields[asked].columns(bodies)

    def show(self, body: bytes) -> Shown | None:
        shown = show_plain(body, "json", "value")
        return shown if shown.encoding == "json" else None

    def redact(self, body: bytes, scope: Scope, hashed: Hash) -> bytes:
        redacted = redact_json(body, scope, hashed)
        if (broken := self._broken_rule(redacted)) and not self._broken_rule(body):
            raise Unredactable(f'once redacted it would break "{broken}" in its schema, and consumers would refuse it')
        return redacted

    def _broken_rule(self, body: bytes) -> str | None:
        """Returns the first schema keyword that the body violates, such as "required", or None."""
        try:
            error = next(self._validator.iter_errors(decode_leniently(body)), None)
        except MemoryError:
            raise
        except Exception:  # a faulty schema can fail in any way, and consumers cannot check by it either
            return None
        return str(error.validator) if error else None

    @cached_property
    def _validator(self) -> Any:
        """It resolves only the references that are in the registry, and never fetches a URL."""
        from jsonschema import Draft7Validator, validators
        from referencing import Registry, Resource
        from referencing.jsonschema import DRAFT7

        known = ((name, Resource.from_contents(json.loads(text), DRAFT7)) for name, text in _referenced(self._schema))
        root = json.loads(self._schema.text)
        return validators.validator_for(root, Draft7Validator)(root, registry=Registry().with_resources(known).crawl())


def _referenced(schema: Schema) -> Iterator[tuple[str, str]]:
    for reference in schema.references:
        yield reference.name, reference.schema.text
        yield from _referenced(reference.schema)
