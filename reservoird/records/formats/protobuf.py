"""Protobuf messages as plain values, under the field names of the schema."""

from collections.abc import Sequence
from decimal import Decimal
from operator import attrgetter, itemgetter
from typing import Any

from google.protobuf import json_format, message_factory
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import DecodeError, EncodeError, Message

from reservoird.records.formats.base import Hash, Reader, Schema, shortest
from reservoird.records.formats.jsontext import redact_json
from reservoird.records.formats.protoc import compile_schema
from reservoird.records.framing import read_indexes
from reservoird.records.paths import BROKEN, MISSING, Steps, walk
from reservoird.records.rules import MASK, Scope, Unredactable

_WRAPPERS = {
    f"google.protobuf.{name}Value"
    for name in ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
}
_FREE_FORM = {f"google.protobuf.{name}" for name in ("Struct", "Value", "ListValue")}
_AS_IN_JSON = {*_FREE_FORM, "google.protobuf.Timestamp", "google.protobuf.Duration"}
_DECIMAL = "confluent.type.Decimal"
_SPECIAL = {*_WRAPPERS, *_AS_IN_JSON, _DECIMAL}  # messages that stand for one value
_CONVERTED = (FieldDescriptor.TYPE_ENUM, FieldDescriptor.TYPE_FLOAT)
_DROPPED = object()


class ProtobufReader(Reader):
    encoding = "protobuf"

    def __init__(self, schema: Schema) -> None:
        self._classes: dict[tuple[int, ...], Any] = {}
        self._file = compile_schema(schema)
        self._add_classes((), self._file.message_types_by_name.values())

    def _add_classes(self, above: tuple[int, ...], descriptors: Any) -> None:
        """Some clients count the messages that protoc makes for maps, and some do not. The first kind goes first."""
        declared = [(index, each) for index, each in enumerate(descriptors) if not each.GetOptions().map_entry]
        for index, descriptor in (*enumerate(each for _, each in declared), *declared):
            self._classes[*above, index] = message_factory.GetMessageClass(descriptor)
        for index, descriptor in declared:
            self._add_classes((*above, index), descriptor.nested_types)

    def _parse(self, body: bytes) -> Any:
        try:
            indexes, start = ((0,), 1) if body[:1] == b"\0" else read_indexes(body)
            return self._classes[indexes].FromString(body[start:])
        except (ValueError, KeyError, DecodeError):
            return None

    def decode(self, body: bytes) -> Any:
        return _read(self._parse(body), ())

    def columns(self, bodies: Sequence[bytes], paths: Sequence[Steps]) -> dict[Steps, list[Any]]:
        if alike := self._parse_alike(bodies):
            return {steps: _read_all(alike, steps) for steps in paths}
        messages = list(map(self._parse, bodies))
        return {steps: [_read(message, steps) for message in messages] for steps in paths}

    def _parse_alike(self, bodies: Sequence[bytes]) -> list[Any]:
        """The common case, without a Python call a record: all are valid, and of one type. Otherwise none."""
        try:
            indexes, start = read_indexes(bodies[0])
            if len(set(map(itemgetter(slice(start)), bodies))) == 1:
                return list(map(self._classes[indexes].FromString, map(itemgetter(slice(start, None)), bodies)))
        except (ValueError, LookupError, DecodeError):
            pass
        return []

    def redact(self, body: bytes, scope: Scope, hashed: Hash) -> bytes:
        if (message := self._parse(body)) is None:
            raise Unredactable("it is not valid under its Protobuf schema")
        message.DiscardUnknownFields()  # no rule can name them
        if not _redact_message(message, scope, hashed):
            message.Clear()
        try:
            return body[: read_indexes(body)[1]] + bytes(message.SerializeToString(deterministic=True))
        except EncodeError:
            raise Unredactable("its Protobuf schema requires a field that the rules drop") from None


def _read_all(messages: list[Any], steps: Steps) -> list[Any]:
    """Of messages of one type. A field that is always there and needs no converting is taken as it is."""
    descriptor = messages[0].DESCRIPTOR
    field = descriptor.fields_by_name.get(steps[0]) if len(steps) == 1 and isinstance(steps[0], str) else None
    is_plain = field and not (field.has_presence or field.is_repeated or field.type in _CONVERTED)
    if is_plain and descriptor.full_name not in _SPECIAL:
        return list(map(attrgetter(str(steps[0])), messages))
    return [_read(message, steps) for message in messages]


def _read(message: Any, steps: Steps) -> Any:
    """Converts only the part that the path leads to."""
    if message is None:
        return BROKEN
    descriptor = message.DESCRIPTOR
    if not steps or descriptor.full_name in _SPECIAL:
        return walk(_plain(message), steps)
    field = descriptor.fields_by_name.get(steps[0]) if isinstance(steps[0], str) else None
    if field is None or (field.has_presence and not message.HasField(field.name)):
        return MISSING
    value = getattr(message, field.name)
    if isinstance(value, Message):
        return _read(value, steps[1:])
    return walk(_plain_field(value, field), steps[1:])


def _plain(message: Any) -> Any:
    name, fields = message.DESCRIPTOR.full_name, message.DESCRIPTOR.fields
    if name in _WRAPPERS:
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


def _value_of_map(field: Any) -> Any:
    entry = field.message_type
    return entry.fields_by_name["value"] if entry and entry.GetOptions().map_entry else None


def _key_text(key: Any) -> str:
    return str(key).lower() if isinstance(key, bool) else str(key)


def _plain_field(value: Any, field: Any) -> Any:
    if not field.is_repeated:
        return _plain_item(value, field)
    if of_values := _value_of_map(field):
        return {_key_text(key): _plain_item(value[key], of_values) for key in sorted(value)}
    return [_plain_item(item, field) for item in value]


def _plain_item(value: Any, field: Any) -> Any:
    kind = field.type
    if kind == FieldDescriptor.TYPE_ENUM:
        known = field.enum_type.values_by_number.get(value)
        return known.name if known else value
    if kind == FieldDescriptor.TYPE_FLOAT:
        return shortest(value)
    return _plain(value) if isinstance(value, Message) else value


def _redact_message(message: Any, scope: Scope, hashed: Hash) -> bool:
    """In place. False if the whole message has to go."""
    name = message.DESCRIPTOR.full_name
    if scope.is_clear or scope.action == "drop":
        return scope.is_clear
    if name in _WRAPPERS:
        _redact_field(message, message.DESCRIPTOR.fields[0], scope, hashed)
        return bool(message.ListFields()) or not scope.scalar_action
    if name in _FREE_FORM:
        try:
            redacted = redact_json(json_format.MessageToJson(message).encode(), scope, hashed)
            message.Clear()
            json_format.Parse(redacted, message)
            return True
        except (ValueError, json_format.Error):
            pass
    elif name in _SPECIAL and not scope.scalar_action:
        return True
    elif name not in _SPECIAL and not scope.action:
        for extension in [field for field, _ in message.ListFields() if field.is_extension]:
            message.ClearExtension(extension)
        for field in message.DESCRIPTOR.fields:
            _redact_field(message, field, scope.enter(field.name), hashed)
        return True
    if scope.action == "hash":
        raise scope.no_room()
    return False


def _redact_field(message: Any, field: Any, scope: Scope, hashed: Hash) -> None:
    if scope.is_clear or (field.has_presence and not message.HasField(field.name)):
        return
    value = getattr(message, field.name)
    if not field.is_repeated:
        if (redacted := _redact_item(value, field, scope, hashed)) is _DROPPED:
            message.ClearField(field.name)
        elif not isinstance(redacted, Message):
            setattr(message, field.name, redacted)
    elif scope.action == "hash":
        raise scope.no_room()
    elif scope.action:
        message.ClearField(field.name)
    else:
        of_values = _value_of_map(field)
        for at in list(value) if of_values else reversed(range(len(value))):
            redacted = _redact_item(
                value[at], of_values or field, scope.enter(_key_text(at) if of_values else at), hashed
            )
            if redacted is _DROPPED:
                del value[at]
            elif not isinstance(redacted, Message):
                value[at] = redacted


def _redact_item(value: Any, field: Any, scope: Scope, hashed: Hash) -> Any:
    if isinstance(value, Message):
        return value if _redact_message(value, scope, hashed) else _DROPPED
    if not (action := scope.scalar_action):
        return value
    if action != "drop" and field.type in (FieldDescriptor.TYPE_STRING, FieldDescriptor.TYPE_BYTES):
        text = MASK if action == "mask" else hashed(value)
        return text if field.type == FieldDescriptor.TYPE_STRING else text.encode()
    if action == "hash":
        raise scope.no_room()
    return _DROPPED
