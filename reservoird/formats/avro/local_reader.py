"""Reads Avro with a local .avsc file. Payloads have no framing, or use Avro's single-object encoding."""

import json
from collections.abc import Sequence
from typing import Any

from fastavro.schema import UnknownType, fingerprint

from reservoird.formats.avro.reader import AvroReader, AvroTypes
from reservoird.formats.base import Hash, Reader, Schema
from reservoird.formats.framing import SINGLE_OBJECT
from reservoird.records.paths import Steps
from reservoird.records.redaction_scope import Scope

_SHAPING = {"type", "name", "namespace", "fields", "items", "values", "symbols", "size", "logicalType", "scale"}


class _BareReader(AvroReader):
    def __init__(self, schema: Schema) -> None:
        super().__init__(schema)
        self._is_raw = False  # only a registry's serializers leave out the length before bytes


class AvroFileReader(Reader):
    """The Reader for a topic whose `schema` or `key_schema` is an .avsc file."""

    encoding = "avro"

    def __init__(self, content: bytes) -> None:
        """Raises ValueError, with a message that is worded to follow the file's name."""
        try:
            whole = json.loads(content)
        except json.JSONDecodeError as error:
            raise ValueError(f"is not an Avro schema (.avsc), since it is not JSON: {error}") from None
        except (ValueError, RecursionError):
            raise ValueError("is not an Avro schema (.avsc), since it is not JSON") from None
        if isinstance(whole, dict) and "type" not in whole:
            raise ValueError('is JSON, but not an Avro schema (.avsc), which has a "type" at the top')
        try:
            self._bare = _BareReader(Schema("AVRO", json.dumps(whole)))
            self.shape = _shaping(whole)
            canonical = json.dumps(_canonical(whole, "", set()), ensure_ascii=False, separators=(",", ":"))
        except UnknownType as error:
            name = str(error).rpartition(".")[2]
            raise ValueError(f"uses the type {name}, which it does not define; put every type in one file") from None
        except Exception as error:  # fastavro refuses a schema in many ways
            raise ValueError(f"is not an Avro schema that can be used ({type(error).__name__}: {error})") from None
        self._header = SINGLE_OBJECT + bytes.fromhex(fingerprint(canonical, "CRC-64-AVRO"))

    def decode(self, body: bytes) -> Any:
        return self._bare.decode(body.removeprefix(self._header))

    def schema_of(self, body: bytes) -> AvroTypes:
        return self._bare.schema_of(body)

    def columns(self, bodies: Sequence[bytes], paths: Sequence[Steps]) -> dict[Steps, list[Any]]:
        return self._bare.columns([body.removeprefix(self._header) for body in bodies], paths)

    def redact(self, body: bytes, scope: Scope, hashed: Hash) -> bytes:
        header = self._header if body.startswith(self._header) else b""
        return header + self._bare.redact(body[len(header) :], scope, hashed)


def _shaping(node: Any) -> Any:
    """Returns the schema without docs, defaults and anything else that does not affect reading."""
    if isinstance(node, dict):
        return {name: _shaping(item) for name, item in node.items() if name in _SHAPING}
    return list(map(_shaping, node)) if isinstance(node, list) else node


def _canonical(node: Any, namespace: str, defined: set[str]) -> Any:
    """Avro's Parsing Canonical Form. Unlike fastavro's, it finds a type without a namespace from inside one."""
    if isinstance(node, list):
        return [_canonical(branch, namespace, defined) for branch in node]
    if isinstance(node, str):
        return f"{namespace}.{node}" if f"{namespace}.{node}" in defined else node
    kind = node["type"]
    if kind in ("array", "map"):
        part = "items" if kind == "array" else "values"
        return {"type": kind, part: _canonical(node[part], namespace, defined)}
    if kind not in ("record", "error", "enum", "fixed"):
        return _canonical(kind, namespace, defined)
    given, _, name = node["name"].rpartition(".")
    namespace = given or node.get("namespace", namespace) or ""
    defined.add(name := f"{namespace}.{name}" if namespace else name)
    if kind in ("enum", "fixed"):
        part = "symbols" if kind == "enum" else "size"
        return {"name": name, "type": kind, part: node[part]}
    fields = [
        {"name": field["name"], "type": _canonical(field["type"], namespace, defined)} for field in node["fields"]
    ]
    return {"name": name, "type": kind, "fields": fields}
