"""Writes snapshots to Kafka topics. A snapshot's records and its manifest go in one transaction."""

from contextlib import suppress
from dataclasses import dataclass, field

from reservoird.common.errors import Unavailable
from reservoird.config.model import Config, KafkaOutputSettings
from reservoird.engine.snapshot import SampledRecord, Snapshot
from reservoird.kafka.admin.cluster import Cluster
from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.transactions import FenceSource, OutgoingRecord, RecordsRejected, TransactionalProducer
from reservoird.outputs import jsonl
from reservoird.outputs.base import Delivery, Output
from reservoird.outputs.manifest_index import ManifestIndex
from reservoird.outputs.published_windows import LogHistory, PublishedWindow, is_published
from reservoird.outputs.rejected_records import find_rejected_records
from reservoird.records.record import Record

_PRODUCER_PROPERTIES = {"transaction.timeout.ms": 60_000, "batch.size": 65536}
_MOST_PRODUCERS = 8
_LEAST_MESSAGE_BYTES = 16 << 20  # the source may hold compressed records that are far larger than its own limit
_HEADER_BYTES = 1 << 16
_CLOCK_SKEW_SECONDS = 86_400


@dataclass
class _Producer:
    writer: TransactionalProducer
    fence: FenceSource | None
    refreshed_for: dict[str, object] = field(default_factory=dict)  # by sampler, the last publisher token


class KafkaOutput(Output):
    """Creates its topics if they are missing, and reads the manifests topic so as to send no window twice."""

    can_replace_windows = False

    def __init__(
        self, name: str, settings: KafkaOutputSettings, config: Config, source: Cluster, identity: str | None
    ) -> None:
        """`identity` is that of a single process's state. Replicas have none, and share one id for each topic."""
        self._name = name
        self._settings = settings
        self._target = source if settings.kafka is None else Cluster(Connection(settings.kafka))
        self._can_fence = config.is_source_cluster(settings)
        self._source = source
        self._group = config.group
        self._identity = identity
        self._producers: dict[str, _Producer] = {}
        self._existing: set[str] = set()
        self._prefix = f"{self._group}/{name}/"
        self._manifests = ManifestIndex(self._target, settings.manifest_topic, self._prefix)
        self._schema_copier = None
        if settings.schema_registry:
            from reservoird.outputs.schema_copier import SchemaCopier

            self._schema_copier = SchemaCopier(settings.schema_registry)

    def try_out(self, topic: str, sampler: str) -> None:
        for name in (self._settings.topic_for(topic, sampler), self._settings.manifest_topic):
            if name not in self._existing and name not in self._target.list_topics([name]).partitions:
                self._target.create(name, -1, {}, dry_run=True)
            self._existing.add(name)
        self._producer_for("check", None).writer.open()
        if self._schema_copier:
            self._schema_copier.registry.try_out()

    def _producer_for(self, scope: str, fence: FenceSource | None) -> _Producer:
        """Reuses a producer while the fence is the same. A change of leader will have fenced the old one."""
        producer = self._producers.pop(scope, None)
        if not producer or producer.fence != fence:
            transactional_id = f"{self._group}.output.{self._name}.{scope}"
            producer = _Producer(
                TransactionalProducer(self._target.connection, transactional_id, _PRODUCER_PROPERTIES), fence
            )
        self._producers = dict(list(self._producers.items())[1 - _MOST_PRODUCERS :]) | {scope: producer}
        return producer

    def write(self, delivery: Delivery) -> int | None:
        snapshot, spec = delivery.snapshot, delivery.snapshot.spec
        if delivery.fence:
            delivery.fence()  # a former leader must not even open a producer, which would fence the current one
        producer = self._producer_for(self._identity or spec.topic, delivery.fence)
        try:
            self._ensure_topic(self._settings.topic_for(spec.topic, spec.name), -1, snapshot)
            self._ensure_topic(self._settings.manifest_topic, 1, snapshot)
            if snapshot.window and is_published(snapshot, self._last_closed_before(producer, delivery)):
                return None
            return self._send(producer.writer, delivery)
        except BaseException:
            self._existing.clear()
            producer.refreshed_for.clear()
            raise

    def _manifest_key(self, snapshot: Snapshot) -> bytes:
        return f"{self._prefix}{snapshot.spec}/{snapshot.id}".encode()

    def _ensure_topic(self, topic: str, partitions: int, snapshot: Snapshot) -> None:
        if topic not in self._existing and topic not in self._target.list_topics([topic]).partitions:
            largest = max([_LEAST_MESSAGE_BYTES, *(entry.record.size for entry in snapshot.entries)])
            with suppress(Unavailable):
                largest = max(largest, int(self._source.topic_config(snapshot.spec.topic)["max.message.bytes"]))
            config = {"max.message.bytes": str(min(largest + _HEADER_BYTES, 2**31 - 1)), "cleanup.policy": "delete"}
            try:
                self._target.create(topic, partitions, config)
            except Unavailable:  # hosted clusters cap the size
                self._target.create(topic, partitions, {})
        self._existing.add(topic)

    def last_closed(self, history: LogHistory) -> PublishedWindow | None:
        self._manifests.refresh(since=0)
        return history.last_closed(self._manifests.windows_of(history.spec.topic, history.spec.name))

    def _last_closed_before(self, producer: _Producer, delivery: Delivery) -> PublishedWindow | None:
        """The last closed window that went out, perhaps before a crash, a failure or a change of leader.

        Opening the producer first fences any earlier writer, so the answer cannot change afterwards.
        """
        spec = delivery.snapshot.spec
        if str(spec) not in producer.refreshed_for or producer.refreshed_for[str(spec)] is not delivery.publisher_token:
            producer.writer.open()
            self._manifests.refresh(since=delivery.not_before - _CLOCK_SKEW_SECONDS)
            producer.refreshed_for[str(spec)] = delivery.publisher_token
        return delivery.history.last_closed(self._manifests.windows_of(spec.topic, spec.name))

    def _outgoing(self, snapshot: Snapshot, entry: SampledRecord, record: Record) -> OutgoingRecord:
        spec = snapshot.spec
        added = {
            "snapshot": snapshot.id,
            "topic": spec.topic,
            "sampler": spec.name,
            "partition": entry.partition,
            "offset": entry.offset,
            "timestamp": -1 if record.timestamp is None else record.timestamp,
            "weight": entry.weight,
        } | ({"group": entry.group.decode()} if entry.group else {})
        headers = [*record.headers, *((f"reservoird.{name}", str(value).encode()) for name, value in added.items())]
        stamp = record.timestamp if self._settings.keep_timestamps else None
        return OutgoingRecord(
            self._settings.topic_for(spec.topic, spec.name), record.key, record.value, headers, stamp or 0
        )

    def _send(self, writer: TransactionalProducer, delivery: Delivery) -> int:
        """Retries without the records that the topic refuses, and returns how many were left out."""
        snapshot = delivery.snapshot
        kept: list[Record | str] = [entry.record for entry in snapshot.entries]
        if self._schema_copier:
            kept = self._schema_copier.translate(
                snapshot, self._settings.topic_for(snapshot.spec.topic, snapshot.spec.name)
            )
        records = {
            n: self._outgoing(snapshot, snapshot.entries[n], each)
            for n, each in enumerate(kept)
            if isinstance(each, Record)
        }
        refused = {number: reason for number, reason in enumerate(kept) if isinstance(reason, str)}
        singly, fence = False, delivery.fence if self._can_fence else None
        while True:
            numbers = [number for number in records if number not in refused]
            checksum = jsonl.checksum(jsonl.lines(snapshot.spec, (snapshot.entries[n] for n in numbers)))
            manifest = jsonl.manifest(snapshot, checksum, [(snapshot.entries[n], why) for n, why in refused.items()])
            manifest_record = OutgoingRecord(self._settings.manifest_topic, self._manifest_key(snapshot), manifest, [])
            try:
                writer.write([*(records[number] for number in numbers), manifest_record], fence, singly=singly)
            except RecordsRejected as refusal:
                suspects = [numbers[place] for place in refusal.suspects if place < len(numbers)]
                rejected = find_rejected_records(writer, records, suspects)
                if not rejected and singly:
                    raise Unavailable(
                        f'"{manifest_record.topic}" refuses the manifest of {len(manifest):,} bytes'
                    ) from None
                singly |= not rejected  # the topic takes each of them, but not a whole batch
                refused |= rejected
            else:
                return len(refused)
