"""The set of topics being sampled, kept in step with the cluster and the config."""

import logging
import time
from collections.abc import Callable, Iterator

from reservoird.common.counting import counted
from reservoird.daemon.metadata_poller import ClusterMetadata, TopicMetadata
from reservoird.daemon.state_expiry import StateExpiry
from reservoird.daemon.task_context import TaskContext
from reservoird.daemon.topic_task import TopicTask
from reservoird.engine import stored
from reservoird.engine.status import Status, TopicStatus
from reservoird.kafka.log_id import has_topic_id, is_another_log, is_on_cluster, needs_controller
from reservoird.state.store import Changes, StateKey

log = logging.getLogger(__name__)
_MISSING_FOR = 3600.0  # before a pattern's topic counts as deleted, and not as hidden by a passing fault
_ELECTION = 20.0  # seconds within which a cluster that has controllers should name one
_START_SECONDS = 0.3  # of starting tasks at a time; the loop calls again until `is_complete`
_NO_CONTROLLER = "the controller"


class TaskManager:
    """Starts a TopicTask for each topic in the metadata, and closes it when the topic goes. The loop calls it.

    It also finds the stored state that no sampler needs any more.
    """

    def __init__(
        self, context: TaskContext, status: Status, until_end: bool, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self.context = context
        self.tasks: dict[str, TopicTask] = {}
        self.is_complete = False  # every topic in the latest metadata has its task
        self._status = status
        self._until_end = until_end
        self._first: dict[str, TopicMetadata] | None = None  # the topics as they were when this config took effect
        self._maybe_existing_at_first: frozenset[str] = frozenset()
        self._clock = clock
        self._expiry = StateExpiry(context.cluster, _MISSING_FOR, clock)
        self._no_controller_since: float | None = None

    def __iter__(self) -> Iterator[TopicTask]:
        return iter(list(self.tasks.values()))

    def discard(self) -> None:
        """Closes every task, dropping what is not in the store. The next `apply_metadata` starts them again."""
        for task in self:
            task.close()
        self.tasks, self.is_complete = {}, False

    def apply_metadata(self, metadata: ClusterMetadata) -> None:
        if self._first is None:
            self._first, self._maybe_existing_at_first = dict(metadata.topics), metadata.maybe_existing
            metadata.warn_of_idle_patterns()
        self._expiry.observe(metadata)
        named = {topic.name for topic in metadata.config.topics} | self._maybe_existing_at_first
        found = {
            n: info for n, info in metadata.topics.items() if not self._until_end or n in self._first or n in named
        }
        for task in self:
            info = found.get(task.name)
            if info and not is_another_log(task.reader.log_id, info.log_id):
                task.observe(info)
                continue
            if info:
                log.warning('the topic "%s" has been deleted and made again', task.name)
            else:
                log.warning('the topic "%s" has been deleted, or cannot be seen just now; its state is kept', task.name)
            self.tasks.pop(task.name).close()
        unstarted = {name: info for name, info in found.items() if name not in self.tasks}
        waiting = self._waiting_for_ids(unstarted)
        deadline = self._clock() + _START_SECONDS
        for name, info in unstarted.items():
            if name not in waiting and self._clock() < deadline:
                self._start(name, info)
        self._status.topics = {name: status for name, status in self._status.topics.items() if name in found}
        self.is_complete = len(self.tasks) == len(found) and not (self._until_end and metadata.topic_problems)
        self.context.ownership.subscribe(found)

    def _waiting_for_ids(self, unstarted: dict[str, TopicMetadata]) -> set[str]:
        """The topics that cannot start until a controller gives their ids, which tell whether they were made again.

        Some services never name a controller. There a topic starts without an id, unless its state has one.
        """
        waiting = {name for name, info in unstarted.items() if needs_controller(info.log_id)}
        if not waiting:
            self._no_controller_since = None
        elif self._no_controller_since is None:
            self._no_controller_since = self._clock()
            log.info("the brokers name no controller; waiting for one to start %s", counted(len(waiting), "topic"))
        elif self._clock() - self._no_controller_since > _ELECTION:
            if not self.context.cluster.has_had_controller:
                keys = (key for key in self.context.store.state_keys() if key.topic in waiting)
                with_ids = {key.topic for key in keys if has_topic_id(self._stored_log_id(key))}
                waiting = with_ids
            if waiting:
                cause = (
                    f'the brokers name no controller, so "{min(waiting)}" cannot be identified and is not sampled yet'
                )
                self._status.problems.report(_NO_CONTROLLER, cause, unready=True)
        if not waiting:
            self._status.problems.clear(_NO_CONTROLLER)
        return waiting

    def _stored_log_id(self, key: StateKey) -> str:
        identity = stored.read_identity(self.context.store, key)
        return identity.log_id if identity else ""

    def _start(self, name: str, info: TopicMetadata) -> None:
        assert self._first is not None
        topic, first = self.context.config.match(name), self._first.get(name)
        assert topic
        is_new = is_another_log(first.log_id, info.log_id) if first else name not in self._maybe_existing_at_first
        if first and not is_new:
            first = self._first[name] = first._replace(log_id=info.log_id)
        if self._until_end:
            if not (first and first.has_all_leaders) or is_new:
                first = self._first[name] = info
            if not first.has_all_leaders:
                return
        status = self._status.topics.get(name) or TopicStatus()
        task = TopicTask(
            name, topic, first if self._until_end and first else info, self.context, status, self._until_end
        )
        task.is_new = is_new
        task.observe(info)
        self.tasks[name] = task
        self._status.topics = self._status.topics | {name: status}
        log.info('sampling "%s" (%s) with %s', name, counted(info.partitions, "partition"), ", ".join(status.samplers))

    def unused_state_removals(self) -> Changes:
        """The changes that remove state which no sampler needs any more."""
        context = self.context
        keys = context.store.state_keys()
        gone = self._gone_topics(keys)
        removable = context.ownership.unclaimed(gone) if gone else set()
        keys = [key for key in keys if key.topic in removable or self._is_ours_and_unused(key)]
        for name in sorted({f"{key.topic}/{key.sampler}" for key in keys}):
            log.info("removing the state of %s, which is no longer sampled", name)
        return {key: dict.fromkeys(context.store.items(key)) for key in keys}

    def _gone_topics(self, keys: list[StateKey]) -> set[str]:
        """Topics that have left the config, and those of a pattern that have been deleted."""
        entries = {name: self.context.config.match(name) for name in {key.topic for key in keys}}
        unseen = {name for name, topic in entries.items() if topic and not topic.name and name not in self.tasks}
        deleted, cluster_id = self._expiry.deleted(unseen), self._expiry.cluster_id
        for key in keys:  # a cluster that was reached by mistake knows nothing of our topics
            if key.topic in deleted and not is_on_cluster(self._stored_log_id(key), cluster_id):
                deleted.remove(key.topic)
        return deleted | {name for name, topic in entries.items() if not topic}

    def _is_ours_and_unused(self, key: StateKey) -> bool:
        task = self.tasks.get(key.topic)
        if not task:
            return False
        if key.partition >= task.info.partitions:  # left by an earlier topic of this name
            return bool(task.leader) and task.is_of_another_log(key)
        return max(0, key.partition) in task.reader.cursors and key.sampler not in task.reader.status.samplers
