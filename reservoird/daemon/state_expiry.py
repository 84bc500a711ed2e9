"""Decides when a topic that a pattern matched counts as deleted, so that its state may be removed."""

from collections.abc import Callable

from reservoird.daemon.metadata_poller import ClusterMetadata
from reservoird.kafka.admin.cluster import Cluster

_LONGEST_PAUSE = 45.0  # metadata from a cluster that answers comes at least every 30 s


class StateExpiry:
    """Measures how long topics have been missing from the metadata that TaskManager shows it.

    Only the time during which the cluster answers and has a controller counts.
    """

    def __init__(self, cluster: Cluster, seconds: float, clock: Callable[[], float]) -> None:
        self._cluster = cluster
        self._seconds = seconds
        self._clock = clock
        self._metadata: ClusterMetadata | None = None
        self._observed_at = 0.0
        self._answered_for = 0.0
        self._last_possibly_existed: dict[str, float] = {}  # by topic, `_answered_for` when it last may have existed

    @property
    def cluster_id(self) -> str:
        return self._metadata.cluster_id if self._metadata else ""

    def observe(self, metadata: ClusterMetadata) -> None:
        last, now = self._metadata, self._clock()
        if metadata is last:
            return
        pause = now - self._observed_at
        if last and last.has_controller and metadata.has_controller and pause <= _LONGEST_PAUSE:
            self._answered_for += pause
        self._metadata, self._observed_at = metadata, now
        self._last_possibly_existed |= dict.fromkeys((*metadata.topics, *metadata.maybe_existing), self._answered_for)

    def deleted(self, names: set[str]) -> set[str]:
        """Those that have been missing for long enough, and that the cluster, asked by name, says do not exist."""
        metadata = self._metadata
        if not metadata or not metadata.has_controller or self._clock() - self._observed_at > _LONGEST_PAUSE:
            return set()
        unlisted = names - metadata.topics.keys() - metadata.maybe_existing
        absent = self._cluster.absent(unlisted) if unlisted else set()
        self._last_possibly_existed |= dict.fromkeys(unlisted - absent, self._answered_for)
        long_ago = self._answered_for - self._seconds
        self._last_possibly_existed = {name: at for name, at in self._last_possibly_existed.items() if at >= long_ago}
        return absent - self._last_possibly_existed.keys() if long_ago > 0 else set()
