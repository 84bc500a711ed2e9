"""Writes snapshots to Kafka topics. A snapshot and its manifest go in one transaction, unless `transactions: false`."""

import time
from collections.abc import Sequence
from functools import partial

from reservoird.common.errors import Unavailable
from reservoird.config.model import Config
from reservoird.config.outputs import KafkaOutputSettings
from reservoird.engine.snapshot import Snapshot
from reservoird.kafka.admin.acls import require_on_topics
from reservoird.kafka.admin.cluster import Cluster
from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.produce.progress import WriteProgress
from reservoird.outputs import jsonl
from reservoird.outputs.base import Delivery, Output, SamplerToTry
from reservoird.outputs.manifest_index import ManifestIndex
from reservoird.outputs.outgoing_snapshot import OutgoingSnapshot
from reservoird.outputs.output_topics import OutputTopics
from reservoird.outputs.published_windows import LogHistory, PublishedWindow, is_published
from reservoird.outputs.snapshot_writers import AtLeastOnceWriter, SnapshotWrite, SnapshotWriter, TransactionalWriter

_CLOCK_SKEW_SECONDS = 86_400


class KafkaOutput(Output):
    """Creates its topics if they are missing, and reads the manifests topic so as to send no window twice."""

    can_replace_windows = detects_repeats = False

    def __init__(
        self, name: str, settings: KafkaOutputSettings, config: Config, source: Cluster, identity: str | None
    ) -> None:
        """`identity` is that of a single process's state. Replicas have none."""
        self._name = name
        self._settings = settings
        self._source = source
        self._target = source if settings.kafka is None else Cluster(Connection(settings.kafka))
        self._topics = OutputTopics(settings, source, self._target)
        connection = self._target.connection
        self._writer: SnapshotWriter = (
            TransactionalWriter(name, config, connection, identity, config.is_source_cluster(settings))
            if settings.transactions
            else AtLeastOnceWriter(connection)
        )
        self.can_write_together = self._writer.can_mix_topics
        self._prefix = f"{config.group}/{name}/"
        self._manifests = ManifestIndex(self._target, settings.manifest_topic, self._prefix)
        self._schema_copier = None
        if settings.schema_registry:
            from reservoird.outputs.schema_copier import SchemaCopier

            self._schema_copier = SchemaCopier(settings.schema_registry)

    def try_out(self, samplers: Sequence[SamplerToTry]) -> None:
        if not samplers:  # what it needs depends on them
            return
        settings, has_window = self._settings, any(each.has_window for each in samplers)
        needs = {settings.topic_for(each.topic, each.name): ["Write"] for each in samplers}
        needs[settings.manifest_topic] = ["Read", "Write"] if has_window else ["Write"]
        require_on_topics(self._target.connection, needs)
        for each in samplers:
            self._topics.try_out(each.topic, each.name)
        self._writer.try_out()
        if self._schema_copier:
            self._schema_copier.registry.try_out()

    def last_closed(self, history: LogHistory) -> PublishedWindow | None:
        self._manifests.refresh(since=0)
        return history.last_closed(self._manifests.windows_of(history.spec.topic, history.spec.name))

    def write(self, delivery: Delivery) -> int | None:
        return self.write_together([delivery])[0]

    def write_together(self, deliveries: Sequence[Delivery]) -> list[int | None]:
        _check_still_publisher(deliveries)  # a former one must not even open a producer, which could fence the next
        try:
            self._topics.create_missing([delivery.snapshot for delivery in deliveries])
            outgoing = [None if self._is_published(each) else self._outgoing(each.snapshot) for each in deliveries]
            if due := [delivery for delivery, snapshot in zip(deliveries, outgoing, strict=True) if snapshot]:
                what = f"the snapshot of {due[0].snapshot.spec}" if len(due) == 1 else f"{len(due)} snapshots"
                self._writer.write(
                    SnapshotWrite(
                        due,
                        [snapshot for snapshot in outgoing if snapshot],
                        subject=f'writing {what} to the output "{self._name}"',
                        while_waiting=partial(self._while_waiting, due),
                        check_unpublished=partial(self._check_unpublished, due),
                    )
                )
        except BaseException:
            self._topics.forget()
            raise
        for delivery in due:  # a later publisher in this process may rely on a reading from before this write
            if delivery.snapshot.window:
                self._manifests.add(str(delivery.snapshot.spec), jsonl.manifest(delivery.snapshot, ""))
        return [len(snapshot.refused) if snapshot else None for snapshot in outgoing]

    def _outgoing(self, snapshot: Snapshot) -> OutgoingSnapshot:
        topic = self._settings.topic_for(snapshot.spec.topic, snapshot.spec.name)
        translated = self._schema_copier.translate(snapshot, topic) if self._schema_copier else None
        return OutgoingSnapshot(snapshot, self._settings, self._prefix, translated)

    def _is_published(self, delivery: Delivery) -> bool:
        """Whether a window went out already, perhaps before a crash, a failure or a change of publisher.

        Earlier writers are fenced before the manifests are read, so the answer cannot change afterwards.
        """
        snapshot, spec = delivery.snapshot, delivery.snapshot.spec
        if not snapshot.window:
            return False
        stale_before = max(self._writer.settle(delivery), delivery.publisher_since)
        self._manifests.refresh(delivery.not_before - _CLOCK_SKEW_SECONDS, unless_read_after=stale_before)
        return is_published(snapshot, delivery.history.last_closed(self._manifests.windows_of(spec.topic, spec.name)))

    def _check_unpublished(self, deliveries: Sequence[Delivery]) -> None:
        """A write that needs a second producer has been without one for a moment, in which another could write."""
        if any(self._is_published(delivery) for delivery in deliveries):
            raise Unavailable("another publisher has sent the window meanwhile")

    def _while_waiting(self, deliveries: Sequence[Delivery], progress: WriteProgress) -> None:
        if progress.is_moving:
            self.progressed_at = time.time()
        if self.is_stopping:
            raise Unavailable("the output is being closed")
        _check_still_publisher(deliveries)


def _check_still_publisher(deliveries: Sequence[Delivery]) -> None:
    for delivery in deliveries:
        if delivery.fence:
            delivery.fence()
