"""How one topic's keys and values are read."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

from reservoird.records.display import Shown, show_plain
from reservoird.records.formats.base import Framed, Reader
from reservoird.records.framing import Frame, unframe
from reservoird.records.jsonfields import JsonFields, read_one
from reservoird.records.paths import BROKEN, MISSING, PAYLOADS, Path
from reservoird.records.record import Record
from reservoird.records.scalars import text_or_bytes

if TYPE_CHECKING:
    from reservoird.records.formats.library import Library
    from reservoird.records.redactor import Redactor

Format: TypeAlias = Literal["auto", "json", "text", "bytes", "avro", "protobuf"]
NEEDS_REGISTRY = ("avro", "protobuf")


class Codec:
    def __init__(
        self,
        paths: Iterable[Path] = (),
        value_format: Format = "auto",
        key_format: Format = "auto",
        library: "Library | None" = None,
        redactor: "Redactor | None" = None,
    ) -> None:
        """`paths` are all that the topic's samplers name."""
        named = list(dict.fromkeys(paths))
        self.library = library
        self.redactor = redactor
        self._formats = {"value": value_format, "key": key_format}
        self._paths = {side: [path for path in named if path.root == side] for side in PAYLOADS}
        self._fields = {side: JsonFields(p.steps for p in self._paths[side] if p.steps) for side in PAYLOADS}
        # The sides that may carry a schema's id.
        self.registered = [side for side in PAYLOADS if library and self._formats[side] not in ("text", "bytes")]

    def fingerprint(self, paths: Iterable[Path] | None = None) -> dict[str, str]:
        """What shapes a sample that names these paths; without any given, what shapes its look."""
        sides = set(PAYLOADS if paths is None else (path.root for path in paths))
        sides.update(self.redactor.sides if self.redactor else ())
        shaping: dict[str, str] = {
            side: form for side, form in self._formats.items() if side in sides and form != "auto"
        }
        shaping |= {f"{side} registry": "yes" for side in self.registered if side in sides}
        return shaping | ({"redact": self.redactor.fingerprint()} if self.redactor else {})

    def resolve(self, side: str, frames: Sequence[Frame | None], patient: bool = False) -> list[Framed | None]:
        """Finds each frame's reader. Raises Unavailable."""
        assert self.library
        readers: dict[bytes, Reader | None] = {}
        for schema_id in dict.fromkeys(frame.id for frame in frames if frame):
            reader = self.library.entry(schema_id, patient).reader
            readers[schema_id] = reader if reader and self._formats[side] in ("auto", reader.encoding) else None
        return [frame and Framed(frame, readers[frame.id]) for frame in frames]

    def show(self, side: str, record: Record) -> Shown:
        """It may wait for the registry."""
        frame = unframe(side, getattr(record, side), record.headers) if side in self.registered else None
        framed = self.resolve(side, [frame], patient=True)[0] if frame else None
        if framed and framed.reader and (shown := framed.reader.show(framed.frame.body)):
            return shown
        return show_plain(getattr(record, side), "bytes" if framed else self._formats[side], side)

    def columns(
        self, side: str, payloads: Sequence[bytes | None], framed: Sequence[Framed | None] = ()
    ) -> dict[Path, list[Any]]:
        """Every named path on the key's side or the value's. `framed` may be empty if none is."""
        if not any(framed):
            return self._plain_columns(side, payloads)
        paths, rows_of = self._paths[side], defaultdict(list)
        for row, each in enumerate(framed):
            rows_of[each.reader or BROKEN if each else None].append(row)
        columns: dict[Path, list[Any]] = {path: [BROKEN] * len(payloads) for path in paths}
        for reader, rows in rows_of.items():
            found = self._plain_columns(side, [payloads[row] for row in rows]) if reader is None else {}
            if isinstance(reader, Reader):
                bodies = [each.frame.body for row in rows if (each := framed[row])]
                by_steps = reader.columns(bodies, [path.steps for path in paths])
                found = {path: by_steps[path.steps] for path in paths}
            elif reader is BROKEN and Path(side) in columns:  # a binary key may only look like a frame
                found = {Path(side): self.whole(side, [payloads[row] for row in rows])}
            if len(rows) == len(payloads):
                return columns | found
            for path, values in found.items():
                for row, value in zip(rows, values, strict=True):
                    columns[path][row] = value
        return columns

    def _plain_columns(self, side: str, payloads: Sequence[bytes | None]) -> dict[Path, list[Any]]:
        paths = self._paths[side]
        if self._formats[side] in NEEDS_REGISTRY:
            return {path: [MISSING if payload is None else BROKEN for payload in payloads] for path in paths}
        fields = self._fields[side].columns(payloads) if any(path.steps for path in paths) else {}
        return {path: fields[path.steps] if path.steps else self.whole(side, payloads) for path in paths}

    def whole(self, side: str, payloads: Sequence[bytes | None]) -> list[Any]:
        """What the path `key` or `value` is, for payloads that have no schema."""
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
