"""Protobuf with no framing, parsed as one message of a local schema."""

from collections.abc import Sequence
from typing import Any

from google.protobuf import message_factory
from google.protobuf.message import DecodeError
from google.protobuf.unknown_fields import UnknownFieldSet

from reservoird.formats.base import Hash, Reader
from reservoird.formats.protobuf.fields import read_all, read_path
from reservoird.formats.protobuf.redaction import redact_and_encode
from reservoird.records.paths import Steps
from reservoird.records.redaction_scope import Scope

_VARINT = 0  # a wire type


class BareProtobufReader(Reader):
    """The Reader for a topic whose `schema` or `key_schema` is a .proto file or a descriptor set."""

    encoding = "protobuf"

    def __init__(self, descriptor: Any) -> None:
        self._class = message_factory.GetMessageClass(descriptor)
        self._fields = dict(descriptor.fields_by_number)
        self.shape = _shaping(descriptor)

    def _parse(self, body: bytes) -> Any:
        """Returns None for a body of another message type. Protobuf would accept most such, and show defaults."""
        try:
            message = self._class.FromString(body)
        except DecodeError:
            return None
        unknown: Any = UnknownFieldSet(message)
        return None if len(unknown) and self._is_another_message(message, unknown) else message

    def _is_another_message(self, message: Any, unknown: Any) -> bool:
        """Tells another message type from a newer version, which may add fields but never changes a wire type."""
        clashes = [(self._fields[each.field_number], each) for each in unknown if each.field_number in self._fields]
        if not clashes:
            return not message.ListFields()
        return any(not (field.enum_type and found.wire_type == _VARINT) for field, found in clashes)

    def decode(self, body: bytes) -> Any:
        return read_path(self._parse(body), ())

    def schema_of(self, body: bytes) -> Any:
        return self._class.DESCRIPTOR

    def columns(self, bodies: Sequence[bytes], paths: Sequence[Steps]) -> dict[Steps, list[Any]]:
        messages = list(map(self._parse, bodies))
        if messages and type(None) not in set(map(type, messages)):
            return {steps: read_all(messages, steps) for steps in paths}
        return {steps: [read_path(message, steps) for message in messages] for steps in paths}

    def redact(self, body: bytes, scope: Scope, hashed: Hash) -> bytes:
        return redact_and_encode(self._parse(body), scope, hashed)


def _shaping(top: Any) -> list[Any]:
    """Returns all that affects how the message is read: not comments, options or unrelated messages."""
    messages, waiting = dict[str, list[Any]](), [top]
    while waiting:
        if (message := waiting.pop()).full_name not in messages:
            messages[message.full_name] = sorted(map(_field_shape, message.fields))
            waiting += [field.message_type for field in message.fields if field.message_type]
    return [top.full_name, messages]


def _field_shape(field: Any) -> list[Any]:
    return [
        *(field.number, field.name, field.type, field.is_repeated, field.has_presence),
        repr(field.default_value) if field.has_default_value else None,
        field.message_type.full_name if field.message_type else None,
        [(value.number, value.name) for value in field.enum_type.values] if field.enum_type else None,
    ]
