"""Decides when to checkpoint and when to publish. A snapshot is built only from what a checkpoint has stored."""

import math
import time

from reservoird.common.errors import Unavailable, Uncertain
from reservoird.daemon.task_manager import TaskManager
from reservoird.daemon.topic_task import TopicTask
from reservoird.engine.status import Status
from reservoird.kafka.offsets import Offsets
from reservoird.outputs.publisher import SnapshotsDue
from reservoird.state.store import Changes

CHECKPOINTS = "checkpoints"
_CLEANUP_EVERY = 300.0
_RETRY_AFTER = 1.0


class Checkpointer:
    """Commits the state of all topics to the store, and then has their leaders publish. The loop calls it.

    With replicas, a topic is published only once this process has read the state topic up to the end that it had just
    after the commit, so that the snapshot includes the other replicas' checkpoints.
    """

    def __init__(self, task_manager: TaskManager, status: Status, next_snapshot_at: dict[str, float]) -> None:
        """`next_snapshot_at` outlives a reload, so that frequent reloads do not put snapshots off."""
        self._task_manager = task_manager
        self._status = status
        self._store = task_manager.context.store
        self._every = task_manager.context.config.state.checkpoint_every.seconds
        self._due_at = time.monotonic() + self._every
        self._retry_at = 0.0
        self._cleanup_at = 0.0
        self._next_snapshot_at = next_snapshot_at
        self._due_since: dict[str, float] = {}  # by topic, since when its snapshots are due and not yet queued
        self._final: set[str] = set()  # those of them whose run is ending
        self._awaited_offsets: dict[str, int] = {}  # by topic: publish once the store has read this far
        self.offsets: Offsets = {}  # the positions in the last checkpoint

    def run_if_due(self, reachable: bool) -> None:
        now = time.monotonic()
        due = now >= self._due_at
        for task in self._task_manager:
            every = task.topic.snapshot.every.seconds
            snapshot_at = min(self._next_snapshot_at.get(task.name, math.inf), now + every)
            self._next_snapshot_at[task.name] = snapshot_at
            if now >= snapshot_at:
                self._next_snapshot_at[task.name] = now + every - (now - snapshot_at) % every
                self._due_since.setdefault(task.name, time.time())
                due = True
            due = due or task.wants_checkpoint
        if due and now >= self._retry_at:
            self.save(reachable)
        elif due:
            self._due_at = now

    def request_final_snapshots(self, task: TopicTask) -> None:
        """Asks for the run's last snapshots, after the next checkpoint."""
        self._final.add(task.name)
        self._due_since.setdefault(task.name, time.time())
        self._awaited_offsets.pop(task.name, None)

    def has_snapshots_due(self, task: TopicTask) -> bool:
        return task.name in self._due_since

    def awaits_store(self, task: TopicTask) -> bool:
        """Whether the topic will be published as soon as the store has caught up."""
        return task.name in self._awaited_offsets

    def remove_unused_state_soon(self) -> None:
        self._cleanup_at = 0.0

    def save(self, reachable: bool) -> bool:
        """Commits a checkpoint, and returns whether that worked.

        All partitions go in one transaction, because a partition drops records on the strength of what the others hold.
        """
        began, tasks = time.monotonic(), list(self._task_manager)
        try:
            if self._task_manager.context.ownership.shared and tasks and not reachable:
                raise Unavailable("the brokers cannot be reached")
            offsets: Offsets = {}
            changes: Changes = self._task_manager.unused_state_removals() if began >= self._cleanup_at else {}
            for task in tasks:
                offsets |= task.offsets()
                changes |= task.changes()
            if changes and (offsets or not self._task_manager.context.ownership.shared):
                self._store.commit(changes, offsets)
                self._status.checkpoint_timings.observe(time.monotonic() - began)
        except Unavailable as error:
            if isinstance(error, Uncertain):
                self._task_manager.discard()
            self._status.checkpoint_failures += 1
            self._status.problems.report(CHECKPOINTS, f"the checkpoint failed, and will be retried: {error}")
            self._due_at = self._retry_at = time.monotonic() + _RETRY_AFTER
            return False
        for task in tasks:
            task.committed()
        self.offsets = offsets
        self._status.last_checkpoint = time.time()
        self._status.problems.clear(CHECKPOINTS)
        self._due_at = time.monotonic() + self._every
        if began >= self._cleanup_at:
            self._cleanup_at = began + _CLEANUP_EVERY
        self._await_store([task for task in tasks if task.leader and task.name not in self._awaited_offsets])
        return True

    def _await_store(self, tasks: list[TopicTask]) -> None:
        """Notes how far the store must have read before these topics are published."""
        tasks = [task for task in tasks if task.has_windows or task.name in self._due_since]
        try:
            if tasks:
                self._awaited_offsets |= dict.fromkeys((task.name for task in tasks), self._store.end_offset())
        except Unavailable:
            self._due_at = time.monotonic() + _RETRY_AFTER

    def publish(self, reachable: bool) -> None:
        """Publishes each topic for which the store has caught up, or that has windows left to build."""
        tasks = self._task_manager.tasks
        self._due_since = {name: at for name, at in self._due_since.items() if name in tasks and tasks[name].leader}
        self._awaited_offsets = {name: end for name, end in self._awaited_offsets.items() if name in tasks}
        for name, task in tasks.items():
            leader = task.leader
            if name in self._awaited_offsets and self._store.has_read_to(self._awaited_offsets[name]):
                del self._awaited_offsets[name]
                if task.publish(self._snapshots_due(name), reachable):
                    self._due_since.pop(name, None)
                    self._final.discard(name)
            elif leader and leader.has_backlog:
                task.publish(SnapshotsDue.NONE, reachable)
            task.reader.status.due_since = self._due_since.get(name, 0.0)

    def _snapshots_due(self, topic: str) -> SnapshotsDue:
        if topic not in self._due_since:
            return SnapshotsDue.NONE
        return SnapshotsDue.FINAL if topic in self._final else SnapshotsDue.REGULAR
