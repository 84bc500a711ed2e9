"""Redacts JSON, also inside strings, and decoded values like it.

Numbers keep their digits, and a repeated key is redacted each time.
"""

import json
import re
from typing import Any

from reservoird.formats.base import Hash
from reservoird.records.paths import begins_like_json, strip_start
from reservoird.records.redaction_rules import MASK, Unredactable
from reservoird.records.redaction_scope import Scope

_DROPPED = object()
_ESCAPE = re.compile(r"\\u([0-9a-fA-F]{4})")
_WORD = re.compile(r"[A-Za-z0-9]+")
_MOST_UNESCAPES = 8


class _Members(list[tuple[str, Any]]):
    """A JSON object as a list of (name, value), which keeps repeated names."""


class _Number(str):
    """A JSON number as its original text."""


_parse = json.JSONDecoder(
    object_pairs_hook=_Members, parse_float=_Number, parse_int=_Number, parse_constant=_Number, strict=False
).decode


def redact_json(payload: bytes, scope: Scope, hashed: Hash) -> bytes:
    """Returns the redacted payload. Raises Unredactable if it is not JSON, or has no fields."""
    try:
        value = _parse(payload.decode("utf-8-sig"))
        has_fields = isinstance(value, list) or (isinstance(value, str) and begins_like_json(value))
        if not (scope.action or value is None or has_fields):
            raise Unredactable("it has no fields, though the rules name some")
        return _write(_redact(value, scope, hashed)).encode(errors="backslashreplace")
    except ValueError:
        raise Unredactable("it is neither JSON nor in a schema that the registry has") from None


def redact_value(value: Any, scope: Scope, hashed: Hash) -> Any:
    """A redacted copy of a decoded value, or None if all of it is dropped."""
    redacted = _redact(value, scope, hashed)
    return None if redacted is _DROPPED else redacted


def redact_inside(value: Any, scope: Scope, hashed: Hash) -> str | bytes | None:
    """Redacts the JSON inside text or bytes.

    Returns None if there is none to redact; the caller then applies the scope's `scalar_action`.
    """
    if scope.action or not (scope.is_open and isinstance(value, str | bytes)):
        return None
    text = value if isinstance(value, str) else value.decode(errors="surrogateescape")
    if not begins_like_json(text):
        return None
    try:
        parsed = _parse(strip_start(text))
        if (redacted := _redact(parsed, scope.inside_string, hashed)) == parsed:
            return value
        written = _write(redacted).encode(errors="backslashreplace")
    except (ValueError, RecursionError):
        if scope.scalar_action or not _may_hold_field(text, scope):
            return None
        scope.match_log.unparsed += 1
        written = MASK.encode()
    return written.decode() if isinstance(value, str) else written


def _may_hold_field(text: str, scope: Scope) -> bool:
    """Whether text that is not valid JSON contains the last name of some rule's path, even in escaped form."""
    for _ in range(_MOST_UNESCAPES):
        text, count = _ESCAPE.subn(lambda found: chr(int(found[1], 16)), text)
        if not count:
            names = ([step for step in rule.steps if isinstance(step, str)][-1] for rule in scope.below)
            return any(all(word in text for word in _WORD.findall(name)) for name in names)
    return True


def name_of(key: Any) -> str:
    """Returns a map's key as the text that a path names it by."""
    return key.decode(errors="replace") if isinstance(key, bytes) else str(key)


def _redact(value: Any, scope: Scope, hashed: Hash) -> Any:
    if scope.is_clear:
        return value
    if isinstance(value, _Members | dict):
        action = scope.object_action
    elif isinstance(value, list):
        action = scope.action
    elif (inside := redact_inside(value, scope, hashed)) is not None:
        return inside
    else:
        action = scope.action if value is None and scope.is_open else scope.scalar_action
    if action == "drop":
        return _DROPPED
    if action and value is not None:
        return MASK if action == "mask" else hashed(_decoded(value))
    if isinstance(value, _Members):
        members = ((name, _redact(item, scope.enter(name), hashed)) for name, item in value)
        return _Members(member for member in members if member[1] is not _DROPPED)
    if isinstance(value, dict):
        members = ((key, _redact(item, scope.enter(name_of(key)), hashed)) for key, item in value.items())
        return {key: item for key, item in members if item is not _DROPPED}
    if isinstance(value, list):
        items = (_redact(item, scope.enter(index), hashed) for index, item in enumerate(value))
        return [item for item in items if item is not _DROPPED]
    return value


def _decoded(value: Any) -> Any:
    """Converts to the values that a sampler sees, so that a record and its group's name get the same hash."""
    if isinstance(value, _Members):
        return {name: _decoded(item) for name, item in value}
    if isinstance(value, list):
        return list(map(_decoded, value))
    return json.loads(value) if isinstance(value, _Number) else value


def _write(value: Any) -> str:
    if isinstance(value, _Members):
        return "{" + ",".join(f"{_write(name)}:{_write(item)}" for name, item in value) + "}"
    if isinstance(value, list):
        return "[" + ",".join(map(_write, value)) + "]"
    if isinstance(value, _Number):
        return value
    return "null" if value is _DROPPED else json.dumps(value, ensure_ascii=False)
