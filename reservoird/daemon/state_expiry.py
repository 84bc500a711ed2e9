"""Decides when a topic that a pattern matched counts as deleted, so that its state may be removed."""

from collections.abc import Callable

from reservoird.daemon.metadata_poller import ClusterMetadata
from reservoird.kafka.admin.cluster import Cluster

_LONGEST_PAUSE = 45.0  # surveys of a cluster that answers come at least every 30 s


class StateExpiry:
    """Counts only the time during which the cluster answers and has a controller. `Topics` gives it each survey."""

    def __init__(self, cluster: Cluster, seconds: float, clock: Callable[[], float]) -> None:
        self._cluster = cluster
        self._seconds = seconds
        self._clock = clock
        self._survey: ClusterMetadata | None = None
        self._surveyed_at = 0.0
        self._answered_for = 0.0
        self._possible_at: dict[str, float] = {}  # by topic, `_answered_for` when it last may have existed

    @property
    def cluster_id(self) -> str:
        return self._survey.cluster_id if self._survey else ""

    def observe(self, survey: ClusterMetadata) -> None:
        last, now = self._survey, self._clock()
        if survey is last:
            return
        pause = now - self._surveyed_at
        if last and last.has_controller and survey.has_controller and pause <= _LONGEST_PAUSE:
            self._answered_for += pause
        self._survey, self._surveyed_at = survey, now
        self._possible_at |= dict.fromkeys((*survey.topics, *survey.unsure), self._answered_for)

    def deleted(self, names: set[str]) -> set[str]:
        """Those that have been missing for long enough, and that the cluster, asked by name, says do not exist."""
        survey = self._survey
        if not survey or not survey.has_controller or self._clock() - self._surveyed_at > _LONGEST_PAUSE:
            return set()
        unlisted = names - survey.topics.keys() - survey.unsure
        absent = self._cluster.absent(unlisted) if unlisted else set()
        self._possible_at |= dict.fromkeys(unlisted - absent, self._answered_for)
        long_ago = self._answered_for - self._seconds
        self._possible_at = {name: at for name, at in self._possible_at.items() if at >= long_ago}
        return absent - self._possible_at.keys() if long_ago > 0 else set()
