"""Rewrites an Avro schema to control what fastavro makes of logical types and unions.

There are three variants: `for_showing`, `for_passing_over` and `for_writing_back`. All read the same bytes.
"""

import json
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from decimal import Decimal
from functools import partial
from typing import Any

import fastavro
from fastavro.read import LOGICAL_READERS

from reservoird.formats.avro.redaction import LOGICAL
from reservoird.formats.base import Schema, shortest

_EPOCH = datetime(1970, 1, 1)
_NUMBERS = ("int", "long", "float", "double")
_PLAIN = (*_NUMBERS, "string", "bytes", "map")  # in a union, a writer could take these for another branch
_DECIMAL = "reservoird-decimal"
_LONGEST_DECIMAL = 1000  # bytes; beyond that, finding the digits gets slow
_BRANCH = "reservoird-branch"
_NAMED = ("record", "error", "enum", "fixed")
_NO_NAMESPACE = "reservoird_no_namespace"


def _iso_time(digits: int, part: slice, zone: str, number: int) -> str | int:
    """Returns a time or timestamp in ISO 8601, or the number itself if it is out of range."""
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


def _decimal(data: bytes, node: Any, *_: Any) -> Decimal | bytes:
    """Never rounded, whatever precision the schema declares."""
    if len(data) > _LONGEST_DECIMAL:
        return data
    return Decimal(f"{int.from_bytes(data, signed=True)}e{-node.get('scale', 0)}")


def show_bytes(data: bytes, node: Any) -> Decimal | bytes:
    """Converts bytes as fastavro would under this type: to a Decimal, or not at all."""
    return _decimal(data, node) if isinstance(node, dict) and node.get("logicalType") == _DECIMAL else data


_SHOWN: dict[tuple[str, str | None], Callable[[Any], Any]] = {
    ("float", None): shortest,
    ("int", "date"): _date,
    ("int", "time-millis"): partial(_iso_time, 3, slice(11, None), ""),
    ("long", "time-micros"): partial(_iso_time, 6, slice(11, None), ""),
    **{
        ("long", f"{prefix}timestamp-{unit}"): partial(_iso_time, digits, slice(None), zone)
        for prefix, zone in (("", "Z"), ("local-", ""))
        for unit, digits in (("millis", 3), ("micros", 6), ("nanos", 9))
    },
}


def _register(kind: str, logical: str, convert: Callable[[Any], Any]) -> None:
    LOGICAL_READERS[f"{kind}-{logical}"] = lambda value, *_: convert(value)


for (_kind, _logical), _convert in _SHOWN.items():
    _register(_kind, f"reservoird-{_logical}", _convert)
LOGICAL_READERS[f"bytes-{_DECIMAL}"] = LOGICAL_READERS[f"fixed-{_DECIMAL}"] = _decimal
for _kind in _PLAIN:
    _register(_kind, _BRANCH, partial(lambda kind, value: (kind, value), _kind))


def for_showing(node: dict[str, Any], in_union: bool) -> dict[str, Any]:
    """Dates, times, decimals and floats are converted to what a snapshot shows."""
    logical = node.pop("logicalType", None)
    if (node["type"], logical) in _SHOWN:
        return node | {"logicalType": f"reservoird-{logical}"}
    return node | {"logicalType": _DECIMAL} if logical == "decimal" and type(node.get("scale", 0)) is int else node


def for_passing_over(node: dict[str, Any], in_union: bool) -> dict[str, Any]:
    """Nothing is converted. This is the fastest, for fields that no sampler reads."""
    node.pop("logicalType", None)
    return node


def for_writing_back(node: dict[str, Any], in_union: bool) -> dict[str, Any]:
    """For redaction: nothing is converted, and a value in a union comes with the name of its branch."""
    node[LOGICAL] = node.pop("logicalType", None)
    return node | {"logicalType": _BRANCH} if in_union and node["type"] in _PLAIN else node


def _vary(node: Any, change: Callable[[dict[str, Any], bool], dict[str, Any]], in_union: bool = False) -> Any:
    """Applies `change` to every type in the schema."""
    if isinstance(node, list):
        return [_vary(branch, change, True) for branch in node]
    if isinstance(node, str) and node not in _PLAIN:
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


def _qualify(node: Any, namespace: str, defined: set[str]) -> Any:
    """Spells every name in full. Java also finds a type with no namespace from inside one, and fastavro does not."""
    if isinstance(node, list):
        return [_qualify(branch, namespace, defined) for branch in node]
    if isinstance(node, str):
        names = (f"{namespace}.{node}", f"{_NO_NAMESPACE}.{node.removeprefix('.')}")
        return node if node in (*_PLAIN, "null", "boolean") else next((n for n in names if n in defined), node)
    node = dict(node)
    if node["type"] in _NAMED:
        given = node.pop("namespace", None)
        own, dot, name = node["name"].rpartition(".")
        namespace = (own if dot else namespace if given is None else given) or _NO_NAMESPACE
        node["name"] = f"{namespace}.{name}"
        defined.add(node["name"])
    elif node["type"] != "array":
        node["type"] = _qualify(node["type"], namespace, defined)
    for name in ("items", "values"):
        if name in node:
            node[name] = _qualify(node[name], namespace, defined)
    if "fields" in node:
        node["fields"] = [field | {"type": _qualify(field["type"], namespace, defined)} for field in node["fields"]]
    return node


def _in_order(schema: Schema) -> Iterator[str]:
    for reference in schema.references:
        yield from _in_order(reference.schema)
    yield schema.text


def parse_variant(
    schema: Schema, change: Callable[[dict[str, Any], bool], dict[str, Any]]
) -> tuple[Any, dict[str, Any]]:
    """Returns the parsed variant and its named types.

    The schema is wrapped in a record with the single field "it", because fastavro keeps named types only for a record.
    The wrapper does not change the encoding.
    """
    named: dict[str, Any] = {}
    defined: set[str] = set()
    shapes = [_qualify(json.loads(text), _NO_NAMESPACE, defined) for text in dict.fromkeys(_in_order(schema))]
    *references, own = [_vary(shape, change) for shape in shapes]
    for reference in references:
        fastavro.parse_schema(reference, named)
    wrapper = {"type": "record", "name": "ReservoirdPayload", "fields": [{"name": "it", "type": own}]}
    return fastavro.parse_schema(wrapper, named), named
