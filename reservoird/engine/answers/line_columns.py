"""Reads paths from a snapshot's record lines, giving what a sampler finds at the same path in the records."""

import base64
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import msgspec
from msgspec import UNSET

from reservoird.common.arrays import Mask
from reservoird.decoding.column import Column
from reservoird.decoding.conditions import Condition, Filter
from reservoird.decoding.payload_format import read_whole
from reservoird.formats.display import base64_if_binary, is_strict_json
from reservoird.formats.json.fields import read_one
from reservoird.records.paths import BROKEN, MISSING, PAYLOADS, Path, walk
from reservoird.records.scalars import text_or_bytes

Line: TypeAlias = Mapping[str, Any]
Manifest: TypeAlias = Mapping[str, Any]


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
            self._columns[path] = Column([self._read(line, path) for line in self.lines], path.root == "timestamp")
        return self._columns[path]

    def matches(self, path: Path, condition: Condition) -> Mask:
        """Returns which lines meet the condition. One that cannot be decoded meets none."""
        column = self.column(path)
        if path == Path("value") and condition.matches is not UNSET:  # as in RecordFilter, a pattern looks for text
            column = Column(list(map(_text_with_control_codes, column.values)))
        return Filter(condition).mask(column)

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
    if path == Path("key") and encoding == "json" and isinstance(payload, dict | list):
        return msgspec.json.encode(payload).decode()  # a whole key is text
    return walk(payload, path.steps)


def _text_with_control_codes(value: Any) -> Any:
    """Returns the text of bytes that are shown in base64 only because of their control characters."""
    if isinstance(value, bytes) and isinstance(text := text_or_bytes(value), str) and base64_if_binary(text) != text:
        return text
    return value
