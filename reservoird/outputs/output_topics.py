"""Creates the topics that a Kafka output writes to."""

import time
from collections.abc import Collection, Sequence

from reservoird.config.outputs import KafkaOutputSettings
from reservoird.engine.snapshot import Snapshot
from reservoird.kafka.admin.cluster import TIMEOUT, Cluster, TopicSettingsRefused
from reservoird.kafka.admin.many_topics import create_topics, setting_of_topics

_LEAST_MESSAGE_BYTES = 16 << 20  # the source may hold compressed records that are far larger than its own limit
_HEADER_BYTES = 1 << 16


class OutputTopics:
    """Remembers which of a KafkaOutput's topics exist, and creates the others, many in one request."""

    def __init__(self, settings: KafkaOutputSettings, source: Cluster, target: Cluster) -> None:
        self._settings = settings
        self._source = source
        self._target = target
        self._existing: set[str] = set()

    def forget(self) -> None:
        """After a failure, which a deleted topic may have caused."""
        self._existing.clear()

    def _missing(self, names: Collection[str]) -> list[str]:
        if unknown := [name for name in names if name not in self._existing]:
            self._existing.update(self._target.list_topics(unknown).partitions)
        return [name for name in unknown if name not in self._existing]

    def try_out(self, topic: str, sampler: str) -> None:
        """Raises Unavailable if a topic is missing and could not be created."""
        for name in self._missing([self._settings.topic_for(topic, sampler), self._settings.manifest_topic]):
            self._target.create(name, -1, {}, dry_run=True)
            self._existing.add(name)

    def create_missing(self, snapshots: Sequence[Snapshot]) -> None:
        written = {self._settings.manifest_topic: list(snapshots)}
        for snapshot in snapshots:
            written.setdefault(self._settings.topic_for(snapshot.spec.topic, snapshot.spec.name), []).append(snapshot)
        if not (missing := self._missing(written)):
            return
        sources = {snapshot.spec.topic for name in missing for snapshot in written[name]}
        limits = setting_of_topics(self._source.connection, sources, "max.message.bytes")
        wanted = {
            name: (1 if name == self._settings.manifest_topic else -1, _config_for(written[name], limits))
            for name in missing
        }
        created = create_topics(self._target.connection, wanted) if len(wanted) > 1 else set()
        for name in wanted.keys() - created:  # one by one, for the reason
            try:
                self._target.create(name, *wanted[name])
            except TopicSettingsRefused:  # hosted clusters cap the size
                self._target.create(name, wanted[name][0], {})
        deadline = time.monotonic() + TIMEOUT
        while self._missing(missing) and time.monotonic() < deadline:  # the brokers hear of them after the controller
            time.sleep(0.05)


def _config_for(snapshots: Sequence[Snapshot], source_limits: dict[str, str]) -> dict[str, str]:
    largest = max(
        _LEAST_MESSAGE_BYTES,
        *(int(source_limits.get(snapshot.spec.topic, 0)) for snapshot in snapshots),
        max((entry.size for snapshot in snapshots for entry in snapshot.entries), default=0),
    )
    return {"max.message.bytes": str(min(largest + _HEADER_BYTES, 2**31 - 1)), "cleanup.policy": "delete"}
