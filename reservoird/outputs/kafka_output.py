"""Snapshots in Kafka topics, one transaction each."""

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
from reservoird.outputs.published_windows import History, PublishedWindow, is_published
from reservoird.outputs.rejected_records import find_rejected_records
from reservoird.records.record import Record

_PRODUCER = {"transaction.timeout.ms": 60_000, "batch.size": 65536}
_MOST_PRODUCERS = 8
_LEAST_ROOM = 16 << 20  # the source may hold compressed records that are far larger than its own limit
_HEADER_ROOM = 1 << 16
_CLOCK_SKEW_SECONDS = 86_400


@dataclass
class _Channel:
    writer: TransactionalProducer
    fence: FenceSource | None
    terms: dict[str, object] = field(default_factory=dict)  # by sampler, the term in which its manifests were read


class KafkaOutput(Output):
    rewrites = False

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
        self._channels: dict[str, _Channel] = {}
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
        self._channel("check", None).writer.open()
        if self._schema_copier:
            self._schema_copier.registry.try_out()

    def _channel(self, scope: str, fence: FenceSource | None) -> _Channel:
        """Each term of a replica has its own fence, and a new producer: whoever published between has ended the old."""
        channel = self._channels.pop(scope, None)
        if not channel or channel.fence != fence:
            transactional_id = f"{self._group}.output.{self._name}.{scope}"
            channel = _Channel(TransactionalProducer(self._target.connection, transactional_id, _PRODUCER), fence)
        self._channels = dict(list(self._channels.items())[1 - _MOST_PRODUCERS :]) | {scope: channel}
        return channel

    def write(self, delivery: Delivery) -> int | None:
        snapshot, spec = delivery.snapshot, delivery.snapshot.spec
        if delivery.fence:
            delivery.fence()  # a deposed publisher must not even open a producer, which would fence the rightful one
        channel = self._channel(self._identity or spec.topic, delivery.fence)
        try:
            self._ensure(self._settings.topic_for(spec.topic, spec.name), -1, snapshot)
            self._ensure(self._settings.manifest_topic, 1, snapshot)
            if snapshot.window and is_published(snapshot, self._last_closed_before(channel, delivery)):
                return None
            return self._send(channel.writer, delivery)
        except BaseException:
            self._existing.clear()
            channel.terms.clear()
            raise

    def _key(self, snapshot: Snapshot) -> bytes:
        return f"{self._prefix}{snapshot.spec}/{snapshot.id}".encode()

    def _ensure(self, topic: str, partitions: int, snapshot: Snapshot) -> None:
        if topic not in self._existing and topic not in self._target.list_topics([topic]).partitions:
            room = max([_LEAST_ROOM, *(entry.record.size for entry in snapshot.entries)])
            with suppress(Unavailable):
                room = max(room, int(self._source.topic_config(snapshot.spec.topic)["max.message.bytes"]))
            config = {"max.message.bytes": str(min(room + _HEADER_ROOM, 2**31 - 1)), "cleanup.policy": "delete"}
            try:
                self._target.create(topic, partitions, config)
            except Unavailable:  # hosted clusters cap the size
                self._target.create(topic, partitions, {})
        self._existing.add(topic)

    def last_closed(self, history: History) -> PublishedWindow | None:
        self._manifests.refresh(since=0)
        return history.last_closed(self._manifests.windows_of(history.spec.topic, history.spec.name))

    def _last_closed_before(self, channel: _Channel, delivery: Delivery) -> PublishedWindow | None:
        """What went out before a crash, a failure or a take-over. Fence first: then the answer cannot change."""
        spec = delivery.snapshot.spec
        if str(spec) not in channel.terms or channel.terms[str(spec)] is not delivery.term:
            channel.writer.open()
            self._manifests.refresh(since=delivery.not_before - _CLOCK_SKEW_SECONDS)
            channel.terms[str(spec)] = delivery.term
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
            last = OutgoingRecord(self._settings.manifest_topic, self._key(snapshot), manifest, [])
            try:
                writer.write([*(records[number] for number in numbers), last], fence, singly=singly)
            except RecordsRejected as refusal:
                suspects = [numbers[place] for place in refusal.suspects if place < len(numbers)]
                culprits = find_rejected_records(writer, records, suspects)
                if not culprits and singly:
                    raise Unavailable(f'"{last.topic}" refuses the manifest of {len(manifest):,} bytes') from None
                singly |= not culprits  # the topic takes each of them, but not a whole batch
                refused |= culprits
            else:
                return len(refused)
