"""Gives records the schema ids of another cluster's registry."""

from msgspec.structs import replace

from reservoird.config.registry import SchemaRegistry
from reservoird.engine.snapshot import Snapshot
from reservoird.kafka.registry import Registry
from reservoird.records.codec import Codec
from reservoird.records.framing import ID_HEADERS, Frame, read_id, unframe, write_id
from reservoird.records.paths import BROKEN
from reservoird.records.record import Record


class Reregistrar:
    def __init__(self, settings: SchemaRegistry) -> None:
        self.registry = Registry(settings)
        self._ids: dict[tuple[str, bytes], bytes] = {}  # by subject and the source's id

    def translate(self, snapshot: Snapshot, topic: str) -> list[Record | None]:
        """None for a record whose id the source does not know, which would mean something else over there."""
        records: list[Record | None] = [entry.record for entry in snapshot.entries]
        codec = snapshot.job.codec
        for side in codec.registered:
            assert codec.library
            subject, frames = f"{topic}-{side}", [_frame(codec, side, entry.record) for entry in snapshot.entries]
            for old in sorted({frame.id for frame in frames if frame}):  # usually the order of their versions
                if (subject, old) not in self._ids and (schema := codec.library.entry(old, patient=True).schema):
                    number = self.registry.register(subject, schema, f"{subject}-{read_id(old)}")
                    self._ids[subject, old] = write_id(number)
            for row, frame in enumerate(frames):
                if frame and (record := records[row]):
                    new = self._ids.get((subject, frame.id))
                    records[row] = _with_id(record, side, frame, new) if new else None
        return records


def _frame(codec: Codec, side: str, record: Record) -> Frame | None:
    """A binary key that only looks like a frame must stay as it is."""
    assert codec.library
    frame = unframe(side, getattr(record, side), record.headers)
    if frame and codec.may_be_chance(side, frame):
        reader = codec.library.entry(frame.id, patient=True).reader
        return frame if reader and reader.decode(frame.body) is not BROKEN else None
    return frame


def _with_id(record: Record, side: str, frame: Frame, new: bytes) -> Record:
    if frame.in_header is None:
        return replace(record, **{side: new + frame.body})
    named = new + frame.body[: frame.in_header]
    return replace(record, headers=[(n, named if n == ID_HEADERS[side] else value) for n, value in record.headers])
