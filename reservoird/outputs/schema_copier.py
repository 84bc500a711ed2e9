"""Gives records the schema ids of another cluster's registry."""

import logging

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

    def translate(self, snapshot: Snapshot, topic: str) -> list[Record | str]:
        """Each record with its new ids, or why it is left out: its old id would mean something else over there."""
        records: list[Record | str] = [entry.record for entry in snapshot.entries]
        codec = snapshot.spec.codec
        for side in codec.registered:
            frames = [_frame(codec, side, entry.record) for entry in snapshot.entries]
            old_ids = sorted({frame.id for frame in frames if frame})  # usually the order of their versions
            new_ids = {old: self._new_id(codec, side, old, f"{topic}-{side}") for old in old_ids}
            for row, frame in enumerate(frames):
                if frame and not isinstance(record := records[row], str):
                    new = new_ids[frame.id]
                    records[row] = new if isinstance(new, str) else _with_id(record, side, frame, new)
        return records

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
