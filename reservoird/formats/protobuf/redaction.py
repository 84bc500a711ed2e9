"""Redacts Protobuf messages."""

import json
from typing import Any

from google.protobuf import json_format
from google.protobuf.descriptor import FieldDescriptor
from google.protobuf.message import EncodeError, Message

from reservoird.formats.base import Hash
from reservoird.formats.json.redaction import redact_inside, redact_value
from reservoird.formats.protobuf.fields import FREE_FORM, SPECIAL, WRAPPERS, key_text, value_of_map
from reservoird.records.redaction_rules import MASK, Unredactable
from reservoird.records.redaction_scope import Scope

_DROPPED = object()


def redact_and_encode(message: Any, scope: Scope, hashed: Hash) -> bytes:
    """Returns the redacted message's bytes, or raises Unredactable. None stands for one that could not be parsed."""
    if message is None:
        raise Unredactable("it is not valid under its Protobuf schema")
    message.DiscardUnknownFields()  # no rule can name them
    if not redact_message(message, scope, hashed):
        message.Clear()
    try:
        return bytes(message.SerializeToString(deterministic=True))
    except EncodeError:
        raise Unredactable("its Protobuf schema requires a field that the rules drop") from None


def redact_message(message: Any, scope: Scope, hashed: Hash) -> bool:
    """Redacts in place. Returns False if the caller must remove the whole message."""
    name = message.DESCRIPTOR.full_name
    if scope.is_clear or scope.action == "drop":
        return scope.is_clear
    if name in WRAPPERS:
        _redact_field(message, message.DESCRIPTOR.fields[0], scope, hashed)
        return bool(message.ListFields()) or not scope.scalar_action
    if name in FREE_FORM:
        try:
            value = json_format.MessageToDict(message)
            redacted = json.dumps(redact_value(value, scope, hashed))
            message.Clear()
            json_format.Parse(redacted, message)
            return True
        except (ValueError, json_format.Error):
            pass
    elif name in SPECIAL and not scope.scalar_action:
        return True
    elif name not in SPECIAL and not scope.action:
        for extension in [field for field, _ in message.ListFields() if field.is_extension]:
            message.ClearExtension(extension)
        for field in message.DESCRIPTOR.fields:
            _redact_field(message, field, scope.enter(field.name), hashed)
        return True
    if scope.scalar_action == "hash":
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
        of_values = value_of_map(field)
        for at in list(value) if of_values else reversed(range(len(value))):
            item_scope = scope.enter(key_text(at) if of_values else at)
            redacted = _redact_item(value[at], of_values or field, item_scope, hashed)
            if redacted is _DROPPED:
                del value[at]
            elif not isinstance(redacted, Message):
                value[at] = redacted


def _redact_item(value: Any, field: Any, scope: Scope, hashed: Hash) -> Any:
    if isinstance(value, Message):
        return value if redact_message(value, scope, hashed) else _DROPPED
    if (inside := redact_inside(value, scope, hashed)) is not None:
        return inside
    if not (action := scope.scalar_action):
        return value
    if action != "drop" and field.type in (FieldDescriptor.TYPE_STRING, FieldDescriptor.TYPE_BYTES):
        text = MASK if action == "mask" else hashed(value)
        return text if field.type == FieldDescriptor.TYPE_STRING else text.encode()
    if action == "hash":
        raise scope.no_room()
    return _DROPPED
