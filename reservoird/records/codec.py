"""How one topic's keys and values are read."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, TypeAlias

from reservoird.records.display import Shown, show_plain
from reservoird.records.jsonfields import JsonFields, read_one
from reservoird.records.paths import BROKEN, MISSING, PAYLOADS, Path
from reservoird.records.record import Record
from reservoird.records.scalars import text_or_bytes

Format: TypeAlias = Literal["auto", "json", "text", "bytes", "avro", "protobuf"]


class Codec:
    def __init__(self, paths: Iterable[Path] = (), value_format: Format = "auto", key_format: Format = "auto") -> None:
        """`paths` are all that the topic's samplers name."""
        named = list(dict.fromkeys(paths))
        self._formats = {"value": value_format, "key": key_format}
        self._paths = {side: [path for path in named if path.root == side] for side in PAYLOADS}
        self._fields = {side: JsonFields(p.steps for p in self._paths[side] if p.steps) for side in PAYLOADS}

    def fingerprint(self, paths: Iterable[Path] | None = None) -> dict[str, str]:
        """What shapes a sample that names these paths; without any given, what shapes its look."""
        sides = PAYLOADS if paths is None else {path.root for path in paths}
        return {side: form for side, form in self._formats.items() if side in sides and form != "auto"}

    def decode(self, side: str, payload: bytes | None) -> Any:
        """All of one payload."""
        return read_one(payload, ())

    def columns(self, side: str, payloads: Sequence[bytes | None]) -> dict[Path, list[Any]]:
        """Every named path on the key's side or the value's."""
        paths = self._paths[side]
        fields = self._fields[side].columns(payloads) if any(path.steps for path in paths) else {}
        return {path: fields[path.steps] if path.steps else self._whole(side, payloads) for path in paths}

    def _whole(self, side: str, payloads: Sequence[bytes | None]) -> list[Any]:
        form = self._formats[side]
        if form == "bytes":
            return list(payloads)
        if form == "json":
            return [read_one(payload, ()) for payload in payloads]
        try:
            texts: list[Any] = list(map(bytes.decode, payloads))  # type: ignore[arg-type]
        except (TypeError, UnicodeDecodeError):
            texts = list(map(text_or_bytes, payloads))
        if form == "text" or side == "key":
            return texts
        decoded = (read_one(payload, ()) for payload in payloads)
        return [text if value in (BROKEN, MISSING) else value for text, value in zip(texts, decoded, strict=True)]

    def show(self, side: str, record: Record) -> Shown:
        return show_plain(record.value if side == "value" else record.key, self._formats[side], side)
