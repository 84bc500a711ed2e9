"""Decides which reader applies to each key and value of a topic."""

import logging
from collections import defaultdict
from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from reservoird.decoding.payload_format import HAS_NO_FIELDS, NEEDS_SCHEMA, Format, may_be_binary_key, read_whole
from reservoird.decoding.redactor import Redactor
from reservoird.formats.base import Reader
from reservoird.formats.display import Shown, show_plain
from reservoird.formats.framing import Frame, unframe
from reservoird.formats.json.fields import JsonFields
from reservoird.formats.local_readers import LocalSchema, schemaless_reader, why_unread
from reservoird.records.paths import BROKEN, MISSING, PAYLOADS, Path
from reservoird.records.record import Record
from reservoird.records.scalars import text_or_bytes

if TYPE_CHECKING:  # a topic without a registry never loads it
    from reservoird.formats.schema_cache import CachedSchema, SchemaCache

log = logging.getLogger(__name__)
Readers: TypeAlias = dict[bytes, Reader | None]  # by schema id; None if the id is unknown or its schema unusable


class Codec:
    """Decodes one topic's keys and values, according to its formats and schemas.

    Batch calls `columns` to read fields, and the threads that write snapshots call `show`. The settings do not change
    after construction.
    """

    def __init__(
        self,
        paths: Iterable[Path] = (),
        value_format: Format = "auto",
        key_format: Format = "auto",
        schema_cache: "SchemaCache | None" = None,
        redactor: Redactor | None = None,
        schemas: Mapping[str, LocalSchema] = {},
        topic: str | None = None,
    ) -> None:
        """`paths` are all that the topic's samplers name. `schemas` holds the local schema files, by side."""
        named = list(dict.fromkeys(paths))
        self.schema_cache = schema_cache
        self.redactor = redactor
        self.formats = {"value": value_format, "key": key_format}
        self._paths = {side: [path for path in named if path.root == side] for side in PAYLOADS}
        self._fields = {side: JsonFields(p.steps for p in self._paths[side] if p.steps) for side in PAYLOADS}
        self._schemas = schemas
        self._topic = topic
        self._warned: set[str] = set()
        # By side, the reader of all its payloads, where the settings alone decide it.
        self.local = {side: reader for side in PAYLOADS if (reader := schemaless_reader(self.formats[side]))}
        self.local |= {side: schema.reader for side, schema in schemas.items()}
        # The sides that may carry a schema's id.
        others = (side for side in PAYLOADS if schema_cache and side not in self.local)
        self.registered = [side for side in others if self.formats[side] not in HAS_NO_FIELDS]

    def fingerprint(self, paths: Iterable[Path] | None = None) -> dict[str, str]:
        """Returns the decoding settings that affect a sampler which reads these paths.

        Without `paths`, it returns those that affect how records are shown. The result goes into stored fingerprints.
        """
        sides = set(PAYLOADS if paths is None else (path.root for path in paths))
        sides.update(self.redactor.sides if self.redactor else ())
        shaping: dict[str, str] = {
            side: form for side, form in self.formats.items() if side in sides and form != "auto"
        }
        shaping |= {f"{side} registry": "yes" for side in self.registered if side in sides}
        shaping |= {f"{side} schema": schema.digest for side, schema in self._schemas.items() if side in sides}
        return shaping | ({"redact": self.redactor.fingerprint()} if self.redactor else {})

    def subject(self, side: str) -> str | None:
        """Returns the side's subject, which tells the registry in which context to look for a schema id."""
        return f"{self._topic}-{side}" if self._topic else None

    def registered_schema(self, side: str, schema_id: bytes, patient: bool = False) -> "CachedSchema":
        """Looks up a schema id. Raises Unavailable while the registry does not answer.

        If no sampler names a field of the key, the key may be a number that only looks like a schema id.
        """
        assert self.schema_cache
        may_be_binary = side == "key" and self.formats[side] == "auto" and not any(p.steps for p in self._paths[side])
        return self.schema_cache.lookup(schema_id, patient, self.subject(side), may_be_binary)

    def readers(self, side: str, ids: Iterable[bytes | None]) -> Readers:
        """Returns the reader for each of these schema ids. Raises Unavailable while the registry does not answer."""
        named = filter(None, dict.fromkeys(ids))
        return {each: self._if_format_allows(side, self.registered_schema(side, each).reader) for each in named}

    def _if_format_allows(self, side: str, reader: Reader | None) -> Reader | None:
        """Returns the reader, unless the side is set to another format."""
        return reader if reader and self.formats[side] in ("auto", reader.encoding) else None

    def may_be_binary_key(self, side: str, frame: Frame) -> bool:
        """Whether this may be a binary key that only seems to start with a schema id."""
        return may_be_binary_key(self.formats[side], side, frame)

    def may_be_binary(self, path: Path) -> bool:
        """Whether the path is a header or a whole payload whose content decides between text and base64."""
        return path.root == "headers" or (not path.steps and self.formats.get(path.root) == "auto")

    def _can_do_without_key_schema(self, record: Record) -> bool:
        """Whether the key may be shown as base64 while the registry is down.

        It may if no setting names the key and the value has no schema. If the value has one, or is a tombstone, the key
        probably has a schema too.
        """
        is_named = self._paths["key"] or (self.redactor and "key" in self.redactor.sides)
        is_framed = "value" in self.registered and unframe("value", record.value, record.headers)
        return not (is_named or is_framed or record.value is None)

    def show(self, side: str, record: Record) -> Shown:
        """Returns a key or value as it appears in a snapshot. May wait for the registry, and raise Unavailable."""
        payload = getattr(record, side)
        if side in self.local and payload is not None:
            return self.local[side].show(payload) or self._show_unread(side, payload)
        frame = unframe(side, payload, record.headers) if side in self.registered else None
        if not (frame and self.schema_cache):
            return show_plain(payload, self.formats[side], side)
        if self.may_be_binary_key(side, frame) and self._can_do_without_key_schema(record):
            reader = self.schema_cache.reader_if_up(frame.id, self.subject(side))
        else:
            reader = self._if_format_allows(side, self.registered_schema(side, frame.id, patient=True).reader)
        if reader and (shown := reader.show(frame.body)):
            return shown
        return show_plain(payload, "bytes" if frame.in_header is None else self.formats[side], side)

    def value_schema(self, record: Record) -> Hashable | None:
        """Returns the `schema_of` the value, from the reader that `show` uses. May wait and raise as `show` does."""
        if "value" in self.local:
            return None if record.value is None else self.local["value"].schema_of(record.value)
        if "value" not in self.registered or not (frame := unframe("value", record.value, record.headers)):
            return None
        reader = self._if_format_allows("value", self.registered_schema("value", frame.id, patient=True).reader)
        return reader.schema_of(frame.body) if reader else None

    def _show_unread(self, side: str, payload: bytes) -> Shown:
        """Shows a payload that its local reader cannot read: as base64, or as text if it is a redacted number."""
        if self.formats[side] in HAS_NO_FIELDS and self.redactor and side in self.redactor.sides:
            return show_plain(payload, "text", side)
        if side not in self._warned:
            self._warned.add(side)
            why = why_unread(self.formats[side], side, payload)
            log.warning("%s: showing a %s in base64, and any like it: %s", self._topic, side, why)
        return show_plain(payload, "bytes", side)

    def columns(
        self,
        side: str,
        payloads: Sequence[bytes | None],
        ids: Sequence[bytes | None] = (),
        bodies: Sequence[bytes] = (),
        readers: Mapping[bytes, Reader | None] = {},
    ) -> dict[Path, list[Any]]:
        """Decodes every path that the samplers name on this side. `ids` and `bodies` come from `unframe_all`."""
        if side in self.local:
            return _local_columns(self.local[side], self._paths[side], payloads)
        if not any(ids):
            return self._plain_columns(side, payloads)
        if ids[0] and ids.count(ids[0]) == len(ids):
            return self._framed_columns(side, payloads, bodies, readers[ids[0]])
        rows_of = defaultdict(list)
        for row, schema_id in enumerate(ids):
            rows_of[schema_id].append(row)
        columns: dict[Path, list[Any]] = {path: [BROKEN] * len(payloads) for path in self._paths[side]}
        for schema_id, rows in rows_of.items():
            some = [payloads[row] for row in rows]
            if schema_id:
                found = self._framed_columns(side, some, [bodies[row] for row in rows], readers[schema_id])
            else:
                found = self._plain_columns(side, some)
            for path, values in found.items():
                column = columns[path]
                for row, value in zip(rows, values, strict=True):
                    column[row] = value
        return columns

    def _framed_columns(
        self, side: str, payloads: Sequence[bytes | None], bodies: Sequence[bytes], reader: Reader | None
    ) -> dict[Path, list[Any]]:
        paths = self._paths[side]
        found = reader.columns(bodies, [path.steps for path in paths]) if reader else {}
        columns = {path: found.get(path.steps) or [BROKEN] * len(bodies) for path in paths}
        if side == "key" and self.formats[side] == "auto" and (keys := columns.get(Path(side))):
            # A key that no schema can read is a binary key that only seems to start with a schema id.
            keys[:] = [text_or_bytes(raw) if key is BROKEN else key for key, raw in zip(keys, payloads, strict=True)]
        return columns

    def _plain_columns(self, side: str, payloads: Sequence[bytes | None]) -> dict[Path, list[Any]]:
        paths, form = self._paths[side], self.formats[side]
        if form in NEEDS_SCHEMA:
            return {path: [MISSING if payload is None else BROKEN for payload in payloads] for path in paths}
        fields = self._fields[side].columns(payloads) if any(path.steps for path in paths) else {}
        return {path: fields[path.steps] if path.steps else read_whole(form, side, payloads) for path in paths}


def _local_columns(reader: Reader, paths: list[Path], payloads: Sequence[bytes | None]) -> dict[Path, list[Any]]:
    """Decodes payloads that all have the same reader. Every path is MISSING in a null payload."""
    bodies = [payload for payload in payloads if payload is not None]
    found = reader.columns(bodies, [path.steps for path in paths])
    if len(bodies) < len(payloads):
        for steps, values in found.items():
            remaining = iter(values)
            found[steps] = [MISSING if payload is None else next(remaining) for payload in payloads]
    return {path: found[path.steps] for path in paths}
