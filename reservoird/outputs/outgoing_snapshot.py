"""Turns snapshots into the records of a Kafka output."""

from collections.abc import Sequence

from reservoird.config.outputs import KafkaOutputSettings
from reservoird.engine.snapshot import Snapshot
from reservoird.kafka.produce.records import LazyRecords, OutgoingRecord
from reservoird.outputs import jsonl
from reservoird.records.record import Record


class OutgoingSnapshot:
    """One snapshot while a KafkaOutput writes it. Its records are numbered as the snapshot's entries are."""

    def __init__(
        self,
        snapshot: Snapshot,
        settings: KafkaOutputSettings,
        key_prefix: str,
        translated: Sequence[Record | str] | None,
    ) -> None:
        """`translated` has each record with the schema ids of the output's own registry, or why it is left out."""
        self._snapshot = snapshot
        self._settings = settings
        self._translated = translated
        self._topic = settings.topic_for(snapshot.spec.topic, snapshot.spec.name)
        self._key = f"{key_prefix}{snapshot.spec}/{snapshot.id}".encode()
        shared = {"snapshot": snapshot.id, "topic": snapshot.spec.topic, "sampler": snapshot.spec.name}
        self._shared_headers = [(f"reservoird.{name}", value.encode()) for name, value in shared.items()]
        self.refused = {number: why for number, why in enumerate(translated or ()) if isinstance(why, str)}

    def numbers(self) -> list[int]:
        """Those of the records that are not refused."""
        return [number for number in range(len(self._snapshot.entries)) if number not in self.refused]

    def record(self, number: int) -> OutgoingRecord:
        entry = self._snapshot.entries[number]
        record = self._translated[number] if self._translated else entry.record
        assert not isinstance(record, str)
        own = {
            "partition": entry.partition,
            "offset": entry.offset,
            "timestamp": -1 if record.timestamp is None else record.timestamp,
            "weight": entry.weight,
        } | ({"group": entry.group.decode()} if entry.group else {})
        added = ((f"reservoird.{name}", str(value).encode()) for name, value in own.items())
        headers = [*record.headers, *self._shared_headers, *added]
        stamp = record.timestamp if self._settings.keep_timestamps else None
        return OutgoingRecord(self._topic, record.key, record.value, headers, stamp or 0)

    def manifest(self) -> OutgoingRecord:
        """It lists the records that have been refused so far."""
        snapshot, entries = self._snapshot, self._snapshot.entries
        checksum = jsonl.checksum(jsonl.lines(snapshot.spec, (entries[number] for number in self.numbers())))
        manifest = jsonl.manifest(snapshot, checksum, [(entries[number], why) for number, why in self.refused.items()])
        return OutgoingRecord(self._settings.manifest_topic, self._key, manifest, [])


class OutgoingBatch:
    """The records of some snapshots that are not refused, in one sequence."""

    def __init__(self, snapshots: Sequence[OutgoingSnapshot]) -> None:
        self._places = [(snapshot, number) for snapshot in snapshots for number in snapshot.numbers()]
        self.records = LazyRecords(self._places, lambda place: place[0].record(place[1]))

    def followed_by(self, last: Sequence[OutgoingRecord]) -> Sequence[OutgoingRecord]:
        count = len(self.records)
        return LazyRecords(range(count + len(last)), lambda n: self.records[n] if n < count else last[n - count])

    def refuse(self, reasons: dict[int, str]) -> None:
        """Notes in the snapshots that the records at these indexes of `records` are left out."""
        for index, reason in reasons.items():
            snapshot, number = self._places[index]
            snapshot.refused[number] = reason
