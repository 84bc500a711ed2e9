"""Finds the Parquet columns for an Avro schema."""

from collections import defaultdict
from collections.abc import Iterator
from typing import Any, TypeAlias

import pyarrow as pa

from reservoird.formats.avro.reader import AvroTypes
from reservoird.formats.avro.redaction import LOGICAL
from reservoird.outputs.typed_parquet import schema_columns as columns
from reservoird.outputs.typed_parquet.schema_columns import MOST_DIGITS, SchemaColumn, SizeLimit

Node: TypeAlias = dict[str, Any]

_PLAIN = {
    "boolean": columns.BOOLEAN,
    "int": columns.INTEGER,
    "long": columns.INTEGER,
    "float": columns.DOUBLE,
    "double": columns.DOUBLE,
    "string": columns.TEXT,
    "enum": columns.TEXT,
    "bytes": columns.BINARY,
    "fixed": columns.BINARY,
}
_LOGICAL = {
    ("int", "date"): SchemaColumn(pa.date32()),
    ("int", "time-millis"): SchemaColumn(pa.time32("ms")),
    ("long", "time-micros"): SchemaColumn(pa.time64("us")),
    **{
        ("long", f"{prefix}timestamp-{name}"): SchemaColumn(pa.timestamp(unit, zone))
        for prefix, zone in (("", "UTC"), ("local-", None))
        for name, unit in (("millis", "ms"), ("micros", "us"), ("nanos", "ns"))
    },
}
_CONNECT_PRECISION = 64  # what Kafka Connect's converter writes if the source column has no precision
_MOST_CONNECT_SCALE = 18  # which leaves 20 digits before the point


def avro_column(types: AvroTypes) -> SchemaColumn:
    return _Walk(types.named).column([types.top], frozenset(), 0)


class _Walk:
    """One pass over a schema."""

    def __init__(self, named: dict[str, Node]) -> None:
        self._named = named
        self._limit = SizeLimit()

    def _branches(self, shape: Any) -> Iterator[Node]:
        if isinstance(shape, list):
            for branch in shape:
                yield from self._branches(branch)
        else:
            yield self._named.get(shape, {"type": shape}) if isinstance(shape, str) else shape

    def column(self, union: list[Any], around: frozenset[str], depth: int) -> SchemaColumn:
        """Returns one column that holds any of these types. `around` names the records that it is inside."""
        nodes = [node for node in self._branches(union) if node["type"] != "null"]
        kinds = {node["type"] for node in nodes}
        if not nodes:
            return columns.NULL
        if kinds <= {"record", "error"}:
            return self._records(nodes, around, depth)
        if kinds == {"array"} and self._limit.allows(1, depth):
            return columns.list_of(self.column([node["items"] for node in nodes], around, depth + 1))
        if kinds == {"map"} and self._limit.allows(1, depth):
            return columns.map_of(self.column([node["values"] for node in nodes], around, depth + 1))
        if kinds <= _PLAIN.keys():
            first, *others = map(_scalar, nodes)
            if all(other == first for other in others):
                return first
        return columns.JSON

    def _records(self, nodes: list[Node], around: frozenset[str], depth: int) -> SchemaColumn:
        """A value does not name its union's branch, so several records become one struct with all their fields."""
        records = {node["name"]: node for node in nodes}
        shapes = defaultdict(list)
        for record in records.values():
            for field in record["fields"]:
                shapes[field["name"]].append(field["type"])
        is_recursive = not around.isdisjoint(records)
        if is_recursive or not shapes or not self._limit.allows(len(shapes), depth):  # Parquet has no empty struct
            return columns.JSON
        fields = {name: self.column(union, around.union(records), depth + 1) for name, union in shapes.items()}
        return columns.struct_of(fields)


def _scalar(node: Node) -> SchemaColumn:
    kind, logical = node["type"], str(node.get(LOGICAL))
    if logical == "decimal" and kind in ("bytes", "fixed") and type(node.get("scale", 0)) is int:
        return _decimal(node.get("precision"), node.get("scale", 0))
    if (kind, logical, node.get("size")) == ("fixed", "uuid", 16):
        return columns.UUID_BYTES
    return _LOGICAL.get((kind, logical), _PLAIN[kind])


def _decimal(precision: Any, scale: int) -> SchemaColumn:
    if precision == _CONNECT_PRECISION and scale <= _MOST_CONNECT_SCALE:
        precision = MOST_DIGITS
    if type(precision) is int and 0 < precision <= MOST_DIGITS and 0 <= scale <= precision:
        return SchemaColumn(pa.decimal128(precision, scale))
    return columns.DECIMAL_TEXT
