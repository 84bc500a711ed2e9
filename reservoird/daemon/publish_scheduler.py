"""Decides which topics publish in each turn of the loop, so that hundreds of snapshots do not hold up reading."""

import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from reservoird.daemon.task_manager import TaskManager
from reservoird.daemon.topic_task import TopicTask
from reservoird.outputs.publisher import SnapshotsDue

_TURN_SECONDS = 0.2


class _Due(NamedTuple):
    snapshots: SnapshotsDue
    since: float


_NOTHING_DUE = _Due(SnapshotsDue.NONE, 0.0)


class PublishScheduler:
    """The Checkpointer tells it which topics are due, and when their state has been stored.

    With replicas, a topic is published only once this process has read the state topic up to the end that it had just
    after the commit, so that the snapshot includes the other replicas' checkpoints.
    """

    def __init__(self, task_manager: TaskManager) -> None:
        self._task_manager = task_manager
        self._store = task_manager.context.store
        self._due: dict[str, _Due] = {}  # by topic, the snapshots that its leader has not been asked for yet
        self._begun: dict[str, _Due] = {}  # and those that it is working on
        self._awaited_offsets: dict[str, int] = {}  # by topic: publish once the store has read this far
        self._last = -1  # the place, among the topics, of the one that last had its turn

    def request(self, topic: str, snapshots: SnapshotsDue) -> None:
        """Asks for snapshots of what the next checkpoint stores."""
        self._add_due(topic, _Due(snapshots, time.time()))
        if snapshots is SnapshotsDue.FINAL:
            self._awaited_offsets.pop(topic, None)

    def _add_due(self, topic: str, due: _Due) -> None:
        known = self._due.get(topic, due)
        self._due[topic] = _Due(max(known.snapshots, due.snapshots), min(known.since, due.since))

    def has_snapshots_due(self, task: TopicTask) -> bool:
        return task.name in self._due or task.name in self._begun

    def awaits_store(self, task: TopicTask) -> bool:
        """Whether the topic will be published as soon as the store has caught up, and its turn has come."""
        return task.name in self._awaited_offsets

    def committed(self, tasks: Iterable[TopicTask]) -> None:
        """Notes how far the store must have read before these topics are published. Raises Unavailable."""
        leading = (task for task in tasks if task.leader and not self.awaits_store(task))
        if names := [task.name for task in leading if task.has_windows or task.name in self._due]:
            self._awaited_offsets |= dict.fromkeys(names, self._store.end_offset())

    def publish(self, reachable: bool) -> bool:
        """Gives topics their turn, and then asks the cluster about all that need it. False if the time ran out."""
        tasks = list(self._task_manager)
        leading = {task.name for task in tasks if task.leader}
        self._due = {name: due for name, due in self._due.items() if name in leading}
        self._begun = {name: due for name, due in self._begun.items() if name in leading}
        self._awaited_offsets = {name: end for name, end in self._awaited_offsets.items() if name in leading}
        deadline, has_time = time.monotonic() + _TURN_SECONDS, True
        for task in self._in_turn(tasks):
            self._take_turn(task, reachable)
            if not (has_time := time.monotonic() < deadline):
                break
        self._task_manager.context.lookups.topics.send()
        for task in tasks:
            status = task.reader.status
            status.due_since = (self._begun.get(task.name) or self._due.get(task.name, _NOTHING_DUE)).since
            status.awaits_turn = not has_time and self._is_store_ready(task.name)
        return has_time

    def _in_turn(self, tasks: list[TopicTask]) -> Iterator[TopicTask]:
        """First those that have begun, since they hold snapshots in memory. Then all, in rotation."""
        yield from [task for task in tasks if task.leader and task.leader.is_publishing]
        for _ in tasks:
            self._last = (self._last + 1) % len(tasks)
            yield tasks[self._last]

    def _is_store_ready(self, topic: str) -> bool:
        return topic in self._awaited_offsets and self._store.has_read_to(self._awaited_offsets[topic])

    def _take_turn(self, task: TopicTask, reachable: bool) -> None:
        name, leader = task.name, task.leader
        if not leader:
            return
        if not leader.is_publishing:
            if name in self._begun:  # by a leader that has been replaced since
                self._add_due(name, self._begun.pop(name))
            if self._is_store_ready(name):
                del self._awaited_offsets[name]
                if name in self._due:
                    self._begun[name] = self._due.pop(name)
            elif not leader.has_backlog:
                return
            leader.begin_publishing(task.partitions, self._begun.get(name, _NOTHING_DUE).snapshots)
        is_done = task.publish(reachable)
        if not leader.is_publishing and (begun := self._begun.pop(name, None)) and not is_done:
            self._add_due(name, begun)
