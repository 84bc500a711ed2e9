"""Redacts JSON. Numbers keep their digits, and a repeated key is redacted each time."""

import json
from typing import Any

from reservoird.records.formats.base import Hash
from reservoird.records.rules import MASK, Scope, Unredactable

_DROPPED = object()


class _Members(list[tuple[str, Any]]):
    """An object."""


class _Number(str):
    pass


_parse = json.JSONDecoder(
    object_pairs_hook=_Members, parse_float=_Number, parse_int=_Number, parse_constant=_Number, strict=False
).decode


def redact_json(payload: bytes, scope: Scope, hashed: Hash) -> bytes:
    try:
        value = _parse(payload.decode("utf-8-sig"))
        if not (scope.action or value is None or isinstance(value, list)):  # such as JSON inside a JSON string
            raise Unredactable("it has no fields, though the rules name some")
        return _write(_redact(value, scope, hashed)).encode(errors="backslashreplace")
    except ValueError:
        raise Unredactable("it is neither JSON nor in a schema that the registry has") from None


def _redact(value: Any, scope: Scope, hashed: Hash) -> Any:
    if scope.is_clear:
        return value
    action = scope.action if isinstance(value, list) else scope.scalar_action
    if action == "drop":
        return _DROPPED
    if action and value is not None:
        return MASK if action == "mask" else hashed(json.loads(_write(value)))
    if isinstance(value, _Members):
        members = ((name, _redact(item, scope.enter(name), hashed)) for name, item in value)
        return _Members(member for member in members if member[1] is not _DROPPED)
    if isinstance(value, list):
        items = (_redact(item, scope.enter(index), hashed) for index, item in enumerate(value))
        return [item for item in items if item is not _DROPPED]
    return value


def _write(value: Any) -> str:
    if isinstance(value, _Members):
        return "{" + ",".join(f"{_write(name)}:{_write(item)}" for name, item in value) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(_write, value)) + "]"
    if isinstance(value, _Number):
        return value
    return "null" if value is _DROPPED else json.dumps(value, ensure_ascii=False)
