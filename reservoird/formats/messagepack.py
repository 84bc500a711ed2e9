"""Reads MessagePack as the equivalent JSON values."""

import base64
from collections.abc import Callable, Sequence
from datetime import datetime
from types import NoneType
from typing import Any

import msgspec

from reservoird.formats.base import Hash, Reader
from reservoird.formats.json.redaction import redact_value
from reservoird.records.paths import BROKEN, Steps, walk
from reservoird.records.redaction_rules import Unredactable
from reservoird.records.redaction_scope import Scope
from reservoird.records.scalars import canonical, text_or_bytes

_SCALARS = {str, int, float, bool, bytes, NoneType}
_check = msgspec.msgpack.Decoder(msgspec.Raw).decode
_decode = msgspec.msgpack.Decoder().decode


class _Spelled(str):
    """Text that stands in for a value which JSON lacks: a timestamp, an extension, or a map key that is not text.

    Redaction rules see the text. If they leave it alone, `original` is written back.
    """

    original: Any


class MessagePackReader(Reader):
    """The Reader for the format `msgpack`."""

    encoding = "msgpack"

    def decode(self, body: bytes) -> Any:
        return _shown(_unpack(body))

    def columns(self, bodies: Sequence[bytes], paths: Sequence[Steps]) -> dict[Steps, list[Any]]:
        values = list(map(_unpack, bodies))
        return {steps: [_find(value, steps) for value in values] for steps in paths}

    def redact(self, body: bytes, scope: Scope, hashed: Hash) -> bytes:
        if (value := _unpack(body)) is BROKEN:
            raise Unredactable("it is not MessagePack")
        if not (scope.action or value is None or isinstance(value, dict | list)):
            raise Unredactable("it has no fields, though the rules name some")
        return msgspec.msgpack.encode(_restored(redact_value(_as_json(value, _remembering), scope, hashed)))


def _unpack(body: bytes) -> Any:
    try:
        _check(body)  # allocates nothing, whatever length a damaged array claims
        return _decode(body)
    except (msgspec.DecodeError, ValueError, TypeError, OverflowError, RecursionError):
        return BROKEN


def _find(value: Any, steps: Steps) -> Any:
    """Like `walk`, but skips converting the whole payload when field names lead straight to a plain value."""
    found = value
    for step in steps:
        found = found.get(step, BROKEN) if type(found) is dict and type(step) is str else BROKEN
    return found if type(found) in _SCALARS else walk(_shown(value), steps)


def _shown(value: Any) -> Any:
    try:
        return _as_json(value, lambda text, _: text)
    except RecursionError:
        return BROKEN


def _as_json(value: Any, spelled: Callable[[str, Any], str]) -> Any:
    """Converts to JSON values. Each value that JSON lacks is replaced by `spelled(its text, the value)`."""
    if isinstance(value, dict):
        return {
            name if type(name) is str else spelled(_text(name), name): _as_json(item, spelled)
            for name, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [_as_json(item, spelled) for item in value]
    return spelled(_text(value), value) if isinstance(value, datetime | msgspec.msgpack.Ext) else value


def _text(value: Any) -> str:
    if isinstance(value, datetime):
        return value.isoformat().replace("+00:00", "Z")
    if isinstance(value, msgspec.msgpack.Ext):
        return base64.b64encode(value.data).decode()
    if isinstance(value, bytes):  # some writers have no other strings
        return text if isinstance(text := text_or_bytes(value), str) else base64.b64encode(value).decode()
    return canonical(_shown(value)).decode()


def _remembering(text: str, original: Any) -> str:
    spelled = _Spelled(text)
    spelled.original = original
    return spelled


def _restored(value: Any) -> Any:
    if isinstance(value, dict):
        return {_restored(name): _restored(item) for name, item in value.items()}
    if isinstance(value, list):
        return list(map(_restored, value))
    return value.original if isinstance(value, _Spelled) else value
