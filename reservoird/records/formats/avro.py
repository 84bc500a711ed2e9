"""Avro, read by fastavro under two variants of the writer's schema: one to show values, and one to write them back."""

import importlib
import json
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from functools import partial
from io import BytesIO
from typing import Any

import fastavro
from fastavro.read import LOGICAL_READERS

from reservoird.records.formats.avrorules import LOGICAL, AvroRules
from reservoird.records.formats.base import Hash, Reader, Schema, shortest
from reservoird.records.paths import BROKEN
from reservoird.records.rules import Scope, Unredactable

_EPOCH = datetime(1970, 1, 1)
_NUMBERS = ("int", "long", "float", "double")
_BRANCH = "reservoird-branch"


def _clock(digits: int, part: slice, zone: str, number: int) -> str | int:
    """ISO 8601, or the number itself if no calendar has it."""
    seconds, fraction = divmod(number, 10**digits)
    try:
        return f"{(_EPOCH + timedelta(seconds=seconds)).isoformat()[part]}.{fraction:0{digits}}{zone}"
    except OverflowError:
        return number


def _date(days: int) -> str | int:
    try:
        return (_EPOCH + timedelta(days)).date().isoformat()
    except OverflowError:
        return days


_SHOWN: dict[tuple[str, str | None], Callable[[Any], Any]] = {
    ("float", None): shortest,
    ("int", "date"): _date,
    ("int", "time-millis"): partial(_clock, 3, slice(11, None), ""),
    ("long", "time-micros"): partial(_clock, 6, slice(11, None), ""),
    **{
        ("long", f"{prefix}timestamp-{unit}"): partial(_clock, digits, slice(None), zone)
        for prefix, zone in (("", "Z"), ("local-", ""))
        for unit, digits in (("millis", 3), ("micros", 6), ("nanos", 9))
    },
}


def _register(kind: str, logical: str, convert: Callable[[Any], Any]) -> None:
    LOGICAL_READERS[f"{kind}-{logical}"] = lambda value, *_: convert(value)


for (_kind, _logical), _convert in _SHOWN.items():
    _register(_kind, f"reservoird-{_logical}", _convert)
for _kind in _NUMBERS:
    _register(_kind, _BRANCH, partial(lambda kind, value: (kind, value), _kind))


def _for_showing(node: dict[str, Any], in_union: bool) -> dict[str, Any]:
    logical = node.pop("logicalType", None)
    if (node["type"], logical) in _SHOWN:
        return node | {"logicalType": f"reservoird-{logical}"}
    return node | {"logicalType": logical} if logical == "decimal" else node


def _for_writing_back(node: dict[str, Any], in_union: bool) -> dict[str, Any]:
    """Values stay as they are stored, and a number in a union remembers its branch."""
    node[LOGICAL] = node.pop("logicalType", None)
    return node | {"logicalType": _BRANCH} if in_union and node["type"] in _NUMBERS else node


def _vary(node: Any, change: Callable[[dict[str, Any], bool], dict[str, Any]], in_union: bool = False) -> Any:
    if isinstance(node, list):
        return [_vary(branch, change, True) for branch in node]
    if isinstance(node, str) and node not in _NUMBERS:
        return node
    node = {"type": node} if isinstance(node, str) else dict(node)
    if not isinstance(node["type"], str):
        return _vary(node["type"], change, in_union)
    for name in ("items", "values"):
        if name in node:
            node[name] = _vary(node[name], change)
    if "fields" in node:  # a default plays no part in reading by the writer's schema, and many are invalid
        node["fields"] = [{"name": field["name"], "type": _vary(field["type"], change)} for field in node["fields"]]
    varied = change(node, in_union)
    return varied if any(varied.get(name) for name in varied if name != "type") else varied["type"]


def _in_order(schema: Schema) -> Iterator[str]:
    for reference in schema.references:
        yield from _in_order(reference.schema)
    yield schema.text


def _parse(schema: Schema, change: Callable[[dict[str, Any], bool], dict[str, Any]]) -> tuple[Any, dict[str, Any]]:
    """As the only field of a record, which changes no byte: only for a record does fastavro keep the named types."""
    named: dict[str, Any] = {}
    *references, own = [_vary(json.loads(text), change) for text in dict.fromkeys(_in_order(schema))]
    for reference in references:
        fastavro.parse_schema(reference, named)
    wrapper = {"type": "record", "name": "ReservoirdPayload", "fields": [{"name": "it", "type": own}]}
    return fastavro.parse_schema(wrapper, named), named


class AvroReader(Reader):
    encoding = "avro"

    def __init__(self, schema: Schema) -> None:
        self._shown, _ = _parse(schema, _for_showing)
        self._stored, named = _parse(schema, _for_writing_back)
        self._rules = AvroRules(named)
        if self._rules.has_endless_array():
            raise ValueError("it has an array of items that take no bytes, which a short record can make endless")
        # Compiled code has no limit on recursion, so a deep record would crash the process.
        recursive = self._rules.is_recursive()
        self._read = (importlib.import_module("fastavro._read_py") if recursive else fastavro).schemaless_reader

    def _decode(self, body: bytes, schema: Any, **options: bool) -> Any:
        stream = BytesIO(body)
        try:
            value = self._read(stream, schema, **options)["it"]
        except Exception:  # damaged bytes can fail in any way
            return BROKEN
        return value if stream.tell() == len(body) else BROKEN

    def decode(self, body: bytes) -> Any:
        return self._decode(body, self._shown)

    def redact(self, body: bytes, scope: Scope, hashed: Hash) -> bytes:
        value = self._decode(body, self._stored, return_named_type=True)
        if value is BROKEN:
            raise Unredactable("it is not valid under its Avro schema")
        stream, shape = BytesIO(), self._stored["fields"][0]["type"]
        redacted = {"it": self._rules.redact(value, shape, scope, hashed)}
        try:
            fastavro.schemaless_writer(stream, self._stored, redacted)
        except (ValueError, TypeError, OverflowError):
            raise Unredactable("it cannot be written under its Avro schema") from None
        return stream.getvalue()
