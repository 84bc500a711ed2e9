"""Decides when to checkpoint and when to publish. A snapshot is built only from what a checkpoint has stored."""

import math
import time

from reservoird.common.errors import TooSlow, Unavailable, Uncertain
from reservoird.daemon.pending_checkpoint import PendingCheckpoint
from reservoird.daemon.publish_scheduler import PublishScheduler
from reservoird.daemon.read_turns import ReadTurns
from reservoird.daemon.task_manager import TaskManager
from reservoird.engine.status import Status
from reservoird.kafka.offsets import Offsets
from reservoird.outputs.publisher import SnapshotsDue

CHECKPOINTS = "checkpoints"
_CLEANUP_EVERY = 300.0
_RETRY_AFTER = 1.0
_GATHER_STARTS_FOR = 1.0


class Checkpointer:
    """Commits the state of all topics to the store, and tells the PublishScheduler. The loop calls it."""

    def __init__(self, task_manager: TaskManager, status: Status, next_snapshot_at: dict[str, float]) -> None:
        """`next_snapshot_at` outlives a reload, so that frequent reloads do not put snapshots off."""
        self._task_manager = task_manager
        self._status = status
        self._store = task_manager.context.store
        self._every = task_manager.context.config.state.checkpoint_every.seconds
        self._due_at = time.monotonic() + self._every
        self._retry_at = 0.0  # 0 unless the last checkpoint failed
        self._store_starts_at = math.inf
        self._cleanup_at = 0.0
        self._next_snapshot_at = next_snapshot_at
        self.publishing = PublishScheduler(task_manager)
        self.offsets: Offsets = {}  # the positions in the last checkpoint

    def run_if_due(self, reachable: bool, read_turns: ReadTurns | None = None) -> None:
        now = time.monotonic()
        due = now >= self._due_at or self._are_starts_due(now)
        for task in self._task_manager:
            every = task.topic.snapshot.every.seconds
            snapshot_at = min(self._next_snapshot_at.get(task.name, math.inf), now + every)
            self._next_snapshot_at[task.name] = snapshot_at
            if now >= snapshot_at and 0 not in task.waiting:  # or the topic's leader would miss them
                self._next_snapshot_at[task.name] = now + every - (now - snapshot_at) % every
                self.publishing.request(task.name, SnapshotsDue.REGULAR)
                due = True
            due = due or task.wants_checkpoint
        if due and now >= self._retry_at:
            self.save(reachable, read_turns)
        elif due:
            self._due_at = now

    def _are_starts_due(self, now: float) -> bool:
        """Topics that are ready to begin wait a moment for the others, so that one checkpoint serves many."""
        if not any(task.has_unstored_start for task in self._task_manager):
            return False
        self._store_starts_at = min(self._store_starts_at, now + _GATHER_STARTS_FOR)
        return now >= self._store_starts_at or not any(task.is_planning_start for task in self._task_manager)

    def keep_unwritten_snapshots_due(self) -> None:
        """Before a reload drops the tasks, so that their snapshots do not wait for the next interval."""
        for task in self._task_manager:
            if self.publishing.has_snapshots_due(task) or not task.is_idle:
                self._next_snapshot_at[task.name] = time.monotonic()

    def remove_unused_state_soon(self) -> None:
        self._cleanup_at = 0.0

    def save(self, reachable: bool, read_turns: ReadTurns | None = None) -> bool:
        """Commits a checkpoint, and returns whether that worked.

        All partitions go in one transaction, because a partition drops records on the strength of what the others hold.

        With `read_turns`, reading goes on meanwhile. Leave it out if all must be stored, as before a rebalance.
        """
        began, tasks = time.monotonic(), list(self._task_manager)
        # A retry does not read, or each failure would leave more changes to keep for the next.
        checkpoint = PendingCheckpoint(tasks, None if self._retry_at else read_turns)
        try:
            if self._task_manager.context.ownership.shared and tasks and not reachable:
                raise Unavailable("the brokers cannot be reached")
            if began >= self._cleanup_at:
                checkpoint.changes |= self._task_manager.unused_state_removals()
            checkpoint.gather()
            if checkpoint.changes and (checkpoint.offsets or not self._task_manager.context.ownership.shared):
                self._store.commit(checkpoint.changes, checkpoint.offsets, checkpoint.read_if_overdue)
                self._status.checkpoint_timings.observe(time.monotonic() - began)
        except Unavailable as error:
            checkpoint.failed()
            if isinstance(error, Uncertain):
                self._task_manager.discard()
            self._status.checkpoint_failures += 1
            message = f"the checkpoint failed, and will be retried: {error}"
            self._status.problems.report(CHECKPOINTS, message, unready=isinstance(error, TooSlow))
            self._due_at = self._retry_at = time.monotonic() + _RETRY_AFTER
            return False
        checkpoint.succeeded()
        self.offsets, self._store_starts_at, self._retry_at = checkpoint.offsets, math.inf, 0.0
        self._status.last_checkpoint = time.time()
        self._status.problems.clear(CHECKPOINTS)
        self._due_at = time.monotonic() + self._every
        if began >= self._cleanup_at:
            self._cleanup_at = began + _CLEANUP_EVERY
        checkpoint.read_if_overdue()
        try:
            self.publishing.committed(tasks)
        except Unavailable:
            self._due_at = time.monotonic() + _RETRY_AFTER
        return True
