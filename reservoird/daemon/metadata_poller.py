"""Keeps asking the cluster which topics there are and where they end, on a thread of its own."""

import logging
import threading
import time
from typing import NamedTuple

from reservoird.common.errors import Unavailable
from reservoird.common.problems import Problems
from reservoird.config.model import Config
from reservoird.kafka.admin.cluster import Cluster
from reservoird.kafka.log_id import best_known, is_another_log, needs_controller
from reservoird.outputs.feedback_guard import OutputTopicDetector

log = logging.getLogger(__name__)
_KAFKA = "Kafka"
_EVERY = 2.0
_MOST_SUGGESTIONS = 3  # of similar names for missing topics; each is compared with every topic's name
_MOST_CPU_SHARE = 0.02  # of a core; with hundreds of topics we ask less often


class TopicMetadata(NamedTuple):
    """One topic's partitions and offsets. `ends` are the last stable offsets."""

    log_id: str
    partitions: int
    starts: dict[int, int]  # a partition with no leader is in neither
    ends: dict[int, int]
    asked_at: float  # monotonic, before the first question
    uncommitted: frozenset[int] = frozenset()  # partitions with records past `ends`, as in an open transaction

    @property
    def has_all_leaders(self) -> bool:
        return len(self.ends) == self.partitions


class ClusterMetadata(NamedTuple):
    """The result of one round of questions about the topics that `config` names or matches."""

    topics: dict[str, TopicMetadata]
    topic_problems: dict[str, str]  # by topic
    brokers: int
    config: Config
    cluster_id: str = ""
    has_controller: bool = True
    # Topics that are not in `topics`, although the cluster has not said that they do not exist.
    maybe_existing: frozenset[str] = frozenset()

    def warn_of_idle_patterns(self) -> None:
        for topic in self.config.topics:
            if topic.pattern and not any(self.config.match(name) is topic for name in self.topics):
                log.warning("no topic matches the pattern %s yet", topic.pattern)


def fetch_metadata(cluster: Cluster, config: Config, own: OutputTopicDetector | None = None) -> ClusterMetadata:
    """Blocks until the cluster has answered. Topics that our own outputs write are left out. Raises Unavailable."""
    asked_at = time.monotonic()
    named = [topic.name for topic in config.topics if topic.name]
    layout = cluster.list_topics(named if len(named) == len(config.topics) else None)
    matched = list(filter(config.match, layout.partitions))
    ours, undecided = (own or OutputTopicDetector(config, cluster)).among(matched)
    ids = cluster.log_ids(layout, (name for name in matched if name not in ours and name not in undecided))
    partitions = [(name, partition) for name in ids for partition in range(layout.partitions[name])]
    starts, ends, written = cluster.offset_ranges(partitions)
    topics = {name: TopicMetadata(log_id, layout.partitions[name], {}, {}, asked_at) for name, log_id in ids.items()}
    missing = enumerate(name for name in named if name not in ids)
    topic_problems = {
        name: str(cluster.missing(name, layout, n < _MOST_SUGGESTIONS)) for n, name in missing
    } | undecided
    for where in partitions:
        name, partition = where
        if where in ends and written.get(where) != ends[where]:
            topics[name] = topics[name]._replace(uncommitted=topics[name].uncommitted | {partition})
        if where in starts and where in ends:
            topics[name].starts[partition], topics[name].ends[partition] = starts[where], ends[where]
        else:
            topic_problems[name] = f'partition {partition} of "{name}" has no leader that answers'
    maybe_existing = frozenset((layout.errors.keys() | undecided.keys()) - ids.keys())
    return ClusterMetadata(
        topics, topic_problems, layout.brokers, config, layout.cluster_id, layout.has_controller, maybe_existing
    )


class MetadataPoller:
    """Calls `fetch_metadata` every few seconds. Its thread sets `latest` and `reachable`, which the loop reads."""

    def __init__(self, cluster: Cluster, config: Config, problems: Problems) -> None:
        self.config = config
        self.latest: ClusterMetadata | None = None
        self.reachable = False
        self._cluster = cluster
        self._problems = problems
        self._topics_with_problems: set[str] = set()
        self._own = OutputTopicDetector(config, cluster)
        self._wake = threading.Event()
        self._stopping = False
        threading.Thread(target=self._run, name="metadata", daemon=True).start()

    def poll_now(self) -> None:
        self._wake.set()

    def stop(self) -> None:
        self._stopping = True
        self.poll_now()

    def _run(self) -> None:
        while not self._stopping:
            self._wake.clear()
            began = time.thread_time()
            try:
                if self._own.config is not self.config:
                    self._own = OutputTopicDetector(self.config, self._cluster)
                self._publish(fetch_metadata(self._cluster, self._own.config, self._own))
            except Exception as error:
                if not isinstance(error, Unavailable):
                    log.exception("asking the cluster failed unexpectedly")
                self.reachable = False
                self._problems.report(_KAFKA, str(error), unready=True)
            is_healthy = self.reachable and not self._topics_with_problems
            self._wake.wait(min(30, max(_EVERY, (time.thread_time() - began) / _MOST_CPU_SHARE)) if is_healthy else 1)

    def _complete_ids(self, found: ClusterMetadata) -> None:
        """Topic ids come from the controller. Without one no topic can be made again, so each keeps its known id."""
        before = self.latest.topics if self.latest else {}
        for name, info in found.topics.items():
            if (
                needs_controller(info.log_id)
                and name in before
                and not is_another_log(before[name].log_id, info.log_id)
            ):
                found.topics[name] = info._replace(log_id=best_known(before[name].log_id, info.log_id))

    def _publish(self, found: ClusterMetadata) -> None:
        self._complete_ids(found)
        for name, problem in found.topic_problems.items():
            self._problems.report(f"the topic {name}", problem, unready=True)
        for name in self._topics_with_problems - found.topic_problems.keys():
            self._problems.clear(f"the topic {name}", recovered=name in found.topics)
        self._topics_with_problems = set(found.topic_problems)
        self._problems.clear(_KAFKA)
        self.latest, self.reachable = found, True
