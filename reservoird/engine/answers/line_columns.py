"""Reads paths from a snapshot's record lines, giving what a sampler finds at the same path in the records.

A line has no schema, and parsing it loses a JSON key's white space. So keys that differ only in that are equal here.
"""

import base64
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any, TypeAlias

import msgspec
from msgspec import UNSET

from reservoird.common.arrays import Mask
from reservoird.decoding.column import Column
from reservoird.decoding.conditions import Condition, Filter
from reservoird.decoding.payload_format import read_whole
from reservoird.formats.display import base64_if_binary, is_strict_json
from reservoird.formats.json.fields import read_one
from reservoird.records.paths import BROKEN, MISSING, PAYLOADS, Path, Steps, walk
from reservoird.records.scalars import text_or_bytes

Line: TypeAlias = Mapping[str, Any]
Manifest: TypeAlias = Mapping[str, Any]

_HAVE_BYTES = ("avro", "protobuf", "msgpack")  # and floats that JSON has no number for
_NOT_FINITE = {"NaN": math.nan, "Infinity": math.inf, "-Infinity": -math.inf}


class LineColumns:
    """The columns of a sample's parsed record lines, as Batch gives those of Kafka's records. Each is read once."""

    def __init__(self, manifest: Manifest | None, lines: Sequence[Line]) -> None:
        self.lines = lines
        left_out = manifest.get("left_out", ()) if manifest else ()
        self._lost_headers = {
            (each["partition"], each["offset"]) for each in left_out if each["reason"] == "unreadable_headers"
        }
        self._columns: dict[Path, Column] = {}

    def column(self, path: Path) -> Column:
        """Returns the path's value in each line. What a line shows in base64 is bytes here."""
        if path not in self._columns:
            values = [self._read(line, path) for line in self.lines]
            if self._is_float_field(path, values):
                values = [_NOT_FINITE[value] if isinstance(value, str) else value for value in values]
            self._columns[path] = Column(values, path.root == "timestamp")
        return self._columns[path]

    def matches(self, path: Path, condition: Condition) -> Mask:
        """Returns which lines meet the condition. One that cannot be decoded meets none."""
        column = self.column(path)
        if path == Path("value") and condition.matches is not UNSET:  # as in RecordFilter, a pattern looks for text
            column = Column(list(map(_text_with_control_codes, column.values)))
        if path == Path("key"):
            condition = _with_compact_keys(condition)
        return Filter(condition).mask(column)

    def _is_float_field(self, path: Path, values: list[Any]) -> bool:
        """Whether all the text among these values stands for floats, as "NaN" does in a format with such floats."""
        encoding = f"{path.root}_encoding"
        texts = ((value, line) for value, line in zip(values, self.lines, strict=True) if isinstance(value, str))
        return all(text in _NOT_FINITE and line.get(encoding) in _HAVE_BYTES for text, line in texts)

    def _read(self, line: Line, path: Path) -> Any:
        if path.root in PAYLOADS:
            return _read_payload(line, path)
        if path.root == "headers":
            if self._lost_headers and (line.get("partition"), line.get("offset")) in self._lost_headers:
                return BROKEN
            found = (header for header in reversed(line.get("headers") or ()) if header["name"] == path.steps[0])
            header = next(found, None)
            return MISSING if header is None else _unshown(header["value"], header.get("encoding"))
        return MISSING if line.get(path.root) is None else line[path.root]


def _unshown(shown: Any, encoding: str | None) -> Any:
    return base64.b64decode(shown) if encoding == "base64" else shown


def _read_payload(line: Line, path: Path) -> Any:
    encoding = line.get(f"{path.root}_encoding")
    payload = _unshown(line.get(path.root), encoding)
    if encoding in ("text", "base64"):  # it may still be what a sampler accepts as JSON, such as an object with NaN
        data = payload if encoding == "base64" else payload.encode(errors="surrogatepass")
        if path.steps:
            return read_one(data, path.steps)
        if encoding == "text" and not is_strict_json(data):  # strict JSON is text only under `format: text`
            return read_whole("auto", path.root, [data])[0]
        return payload
    if not path.steps and path.root == "key" and encoding == "json" and isinstance(payload, dict | list):
        return msgspec.json.encode(payload).decode()  # a whole key is text
    found = walk(payload, path.steps)
    return _walk_into_bytes(payload, path.steps) if found is MISSING and encoding in _HAVE_BYTES else found


def _walk_into_bytes(payload: Any, steps: Steps) -> Any:
    """Follows steps into JSON inside a field of bytes, which the line shows in base64."""
    for depth in range(len(steps)):
        if isinstance(shown := walk(payload, steps[:depth]), str):
            with suppress(ValueError):
                return walk(base64.b64decode(shown, validate=True), steps[depth:])
    return MISSING


def _with_compact_keys(condition: Condition) -> Condition:
    """Lets an operand that is a JSON object or list also equal the key as `_read_payload` spells it."""

    def spellings(single: Any, several: Any) -> Any:
        operands = [*(() if single is UNSET else [single]), *(several or ())]
        for text in [each for each in operands if isinstance(each, str) and each.startswith(("{", "["))]:
            with suppress(ValueError, RecursionError, msgspec.DecodeError):
                operands.append(msgspec.json.encode(msgspec.json.decode(text)).decode())
        return tuple(operands) or UNSET

    if condition.eq is not UNSET and condition.among is not UNSET:  # both must hold, so they cannot be one list
        return condition
    among, not_in = spellings(condition.eq, condition.among), spellings(condition.ne, condition.not_in)
    return msgspec.structs.replace(condition, eq=UNSET, ne=UNSET, among=among, not_in=not_in)


def _text_with_control_codes(value: Any) -> Any:
    """Returns the text of bytes that are shown in base64 only because of their control characters."""
    if isinstance(value, bytes) and isinstance(text := text_or_bytes(value), str) and base64_if_binary(text) != text:
        return text
    return value
