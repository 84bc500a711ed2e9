"""Reads the fields of parsed Protobuf messages as plain values, by their names in the schema."""

from decimal import Decimal
from operator import attrgetter
from typing import Any

from google.protobuf import json_format
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import Message

from reservoird.formats.base import shortest
from reservoird.records.paths import BROKEN, MISSING, Steps, walk

WRAPPERS = {
    f"google.protobuf.{name}Value"
    for name in ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
}
FREE_FORM = {f"google.protobuf.{name}" for name in ("Struct", "Value", "ListValue")}
_AS_IN_JSON = {*FREE_FORM, "google.protobuf.Timestamp", "google.protobuf.Duration"}
_DECIMAL = "confluent.type.Decimal"
SPECIAL = {*WRAPPERS, *_AS_IN_JSON, _DECIMAL}  # messages that stand for one value
_CONVERTED = (FieldDescriptor.TYPE_ENUM, FieldDescriptor.TYPE_FLOAT)


def read_all(messages: list[Any], steps: Steps) -> list[Any]:
    """Returns a path's value in each of these messages, which are of one type. Plain top-level fields are fastest."""
    descriptor = messages[0].DESCRIPTOR
    field = descriptor.fields_by_name.get(steps[0]) if len(steps) == 1 and isinstance(steps[0], str) else None
    is_plain = field and not (field.has_presence or field.is_repeated or field.type in _CONVERTED)
    if is_plain and descriptor.full_name not in SPECIAL:
        return list(map(attrgetter(str(steps[0])), messages))
    return [read_path(message, steps) for message in messages]


def read_path(message: Any, steps: Steps) -> Any:
    """Returns a path's value, converting nothing else. None stands for a message that could not be parsed."""
    if message is None:
        return BROKEN
    descriptor = message.DESCRIPTOR
    if not steps or descriptor.full_name in SPECIAL:
        return walk(_plain(message), steps)
    field = descriptor.fields_by_name.get(steps[0]) if isinstance(steps[0], str) else None
    if field is None or (field.has_presence and not message.HasField(field.name)):
        return MISSING
    value = getattr(message, field.name)
    if isinstance(value, Message):
        return read_path(value, steps[1:])
    return walk(_plain_field(value, field), steps[1:])


def _plain(message: Any) -> Any:
    name, fields = message.DESCRIPTOR.full_name, message.DESCRIPTOR.fields
    if name in WRAPPERS:
        return _plain_item(message.value, fields[0])
    try:
        if name == _DECIMAL:
            return Decimal(f"{int.from_bytes(message.value, signed=True)}e{-message.scale}")
        if name in _AS_IN_JSON:
            return json_format.MessageToDict(message)
    except (ValueError, ArithmeticError, json_format.Error):  # out of range: show what it holds
        pass
    present = (field for field in fields if not field.has_presence or message.HasField(field.name))
    return {field.name: _plain_field(getattr(message, field.name), field) for field in present}


def value_of_map(field: Any) -> Any:
    """Returns the descriptor of a map's values, or None if the field is not a map."""
    entry = field.message_type
    return entry.fields_by_name["value"] if entry and entry.GetOptions().map_entry else None


def key_text(key: Any) -> str:
    return str(key).lower() if isinstance(key, bool) else str(key)


def _plain_field(value: Any, field: Any) -> Any:
    if not field.is_repeated:
        return _plain_item(value, field)
    if of_values := value_of_map(field):
        return {key_text(key): _plain_item(value[key], of_values) for key in sorted(value)}
    return [_plain_item(item, field) for item in value]


def _plain_item(value: Any, field: Any) -> Any:
    kind = field.type
    if kind == FieldDescriptor.TYPE_ENUM:
        known = field.enum_type.values_by_number.get(value)
        return known.name if known else value
    if kind == FieldDescriptor.TYPE_FLOAT:
        return shortest(value)
    return _plain(value) if isinstance(value, Message) else value
