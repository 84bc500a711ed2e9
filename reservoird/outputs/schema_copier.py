"""Gives records the schema ids of another cluster's registry."""

import logging
from collections.abc import Sequence
from typing import Any

from msgspec.structs import replace

from reservoird.common.logs import Throttle
from reservoird.config.registry_settings import SchemaRegistry
from reservoird.decoding.codec import Codec
from reservoird.engine.snapshot import Snapshot
from reservoird.formats.base import Schema
from reservoird.formats.framing import ID_HEADERS, Frame, read_id, unframe, write_id
from reservoird.kafka.registry_client import RegistryClient, SchemaRefused
from reservoird.records.paths import BROKEN
from reservoird.records.record import Record

log = logging.getLogger(__name__)


class SchemaCopier:
    """Registers the source's schemas in a Kafka output's own registry. Only that output's thread uses it."""

    def __init__(self, settings: SchemaRegistry) -> None:
        self.registry = RegistryClient(settings)
        self._ids: dict[tuple[str, Schema], bytes] = {}  # not by the source's id, which two contexts may share
        self._throttle = Throttle(60)

    def translate(self, snapshot: Snapshot, topic: str) -> Sequence[Record | str]:
        """Each record with its new ids, or why it is left out: its old id would mean something else over there."""
        codec, by_side = snapshot.spec.codec, dict[str, list[bytes | str | None]]()
        for side in codec.registered:
            frames = (_frame(codec, side, entry.record) for entry in snapshot.entries)
            old_ids = [frame.id if frame else None for frame in frames]
            distinct = sorted({old for old in old_ids if old is not None})  # usually the order of their versions
            new_ids = {old: self._new_id(codec, side, old, f"{topic}-{side}") for old in distinct}
            by_side[side] = [None if old is None else new_ids[old] for old in old_ids]
        return _TranslatedRecords(snapshot, by_side)

    def _new_id(self, codec: Codec, side: str, old: bytes, subject: str) -> bytes | str:
        """Or the reason that there is none. A refused schema is offered again with the next snapshot."""
        if not (schema := codec.registered_schema(side, old, patient=True).schema):
            return "unknown_schema"
        if (subject, schema) not in self._ids:
            try:
                number = self.registry.register(subject, schema, f"{subject}-{read_id(old)}")
            except SchemaRefused as error:
                if self._throttle.allows((subject, old)):
                    log.warning('records with the schema %s are left out of "%s": %s', read_id(old), subject, error)
                return "refused_schema"
            self._ids[subject, schema] = write_id(number)
        return self._ids[subject, schema]


class _TranslatedRecords(Sequence[Record | str]):
    """Makes each record when it is asked for, so that a large snapshot is never copied as a whole."""

    def __init__(self, snapshot: Snapshot, new_ids: dict[str, list[bytes | str | None]]) -> None:
        """For each side and record, `new_ids` has the new id, why there is none, or None to change nothing."""
        self._entries = snapshot.entries
        self._new_ids = new_ids

    def __len__(self) -> int:
        return len(self._entries)

    def __getitem__(self, row: Any) -> Any:
        record = original = self._entries[row].record
        for side, ids in self._new_ids.items():
            if isinstance(new := ids[row], str):
                return new
            if new is not None and (frame := unframe(side, getattr(original, side), original.headers)):
                record = _with_id(record, side, frame, new)
        return record


def _frame(codec: Codec, side: str, record: Record) -> Frame | None:
    """A binary key that only looks like a frame must stay as it is."""
    frame = unframe(side, getattr(record, side), record.headers)
    if frame and codec.may_be_binary_key(side, frame):
        reader = codec.registered_schema(side, frame.id, patient=True).reader
        return frame if reader and reader.decode(frame.body) is not BROKEN else None
    return frame


def _with_id(record: Record, side: str, frame: Frame, new: bytes) -> Record:
    if frame.in_header is None:
        return replace(record, **{side: new + frame.body})
    named = new + frame.body[: frame.in_header]
    return replace(record, headers=[(n, named if n == ID_HEADERS[side] else value) for n, value in record.headers])
