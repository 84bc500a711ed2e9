"""Finds the Parquet columns for a Protobuf message."""

from typing import Any

import pyarrow as pa
from google.protobuf.descriptor import FieldDescriptor as Field

from reservoird.formats.protobuf.fields import FREE_FORM, WRAPPERS, value_of_map
from reservoird.outputs.typed_parquet import schema_columns as columns
from reservoird.outputs.typed_parquet.schema_columns import MOST_DIGITS, SchemaColumn, SizeLimit

_SCALARS = {
    Field.CPPTYPE_BOOL: columns.BOOLEAN,
    Field.CPPTYPE_INT32: columns.INTEGER,
    Field.CPPTYPE_UINT32: columns.INTEGER,
    Field.CPPTYPE_INT64: columns.INTEGER,
    Field.CPPTYPE_UINT64: SchemaColumn(pa.uint64()),
    Field.CPPTYPE_FLOAT: columns.DOUBLE,
    Field.CPPTYPE_DOUBLE: columns.DOUBLE,
    Field.CPPTYPE_ENUM: columns.ENUM_OR_NUMBER,
    Field.CPPTYPE_STRING: columns.TEXT,
}
_WELL_KNOWN = {
    "google.protobuf.Timestamp": SchemaColumn(pa.timestamp("ns", "UTC")),
    "google.protobuf.Duration": SchemaColumn(pa.duration("ns")),
    "confluent.type.Decimal": SchemaColumn(pa.decimal128(MOST_DIGITS, 18)),  # each value has a scale of its own
    **dict.fromkeys(FREE_FORM, columns.JSON),
}


def protobuf_column(descriptor: Any) -> SchemaColumn:
    return _message(descriptor, frozenset(), 0, SizeLimit())


def _message(descriptor: Any, around: frozenset[str], depth: int, limit: SizeLimit) -> SchemaColumn:
    """`around` names the messages that this one is inside."""
    name, fields = descriptor.full_name, descriptor.fields
    if name in WRAPPERS:
        return _scalar(fields[0])
    if name in _WELL_KNOWN:
        return _WELL_KNOWN[name]
    if name in around or not fields or not limit.allows(len(fields), depth):  # Parquet has no empty struct
        return columns.JSON
    return columns.struct_of({field.name: _field(field, around | {name}, depth + 1, limit) for field in fields})


def _field(field: Any, around: frozenset[str], depth: int, limit: SizeLimit) -> SchemaColumn:
    of_values = value_of_map(field)
    held = of_values or field
    item = _message(held.message_type, around, depth + field.is_repeated, limit) if held.message_type else _scalar(held)
    if of_values:
        return columns.map_of(item)
    return columns.list_of(item) if field.is_repeated else item


def _scalar(field: Any) -> SchemaColumn:
    return columns.BINARY if field.type == Field.TYPE_BYTES else _SCALARS[field.cpp_type]
