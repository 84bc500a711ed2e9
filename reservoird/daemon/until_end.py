"""Decides when a run with --until-end is over, or has failed."""

import logging
import time
from collections.abc import Iterator

from reservoird.common.errors import Unavailable
from reservoird.common.progress import Progress
from reservoird.daemon.checkpointer import CHECKPOINTS, Checkpointer
from reservoird.daemon.pending_work import patience_with_others
from reservoird.daemon.standstill import PendingWork
from reservoird.daemon.task_manager import TaskManager
from reservoird.daemon.topic_leader import TopicLeader
from reservoird.daemon.topic_task import TopicTask
from reservoird.engine import stored
from reservoird.engine.status import Status
from reservoird.outputs.publisher import SnapshotsDue
from reservoird.reading.seek_pass import SeekPass

log = logging.getLogger(__name__)
_PATIENCE_AT_START = 5.0
_PATIENCE = 18.0  # with the time that it takes to notice, a lasting fault ends the run within 30 s
_PATIENCE_OF_REPLICAS = 60.0  # a rebalance fails checkpoints for a while, and cures itself
_LAST_RESORT = 6.0  # lets a standstill with a more exact cause be reported first
_SAVE_EVERY = 0.25


class UntilEndTracker:
    """Shows the run's progress, and asks for the last snapshots once every partition is read. The loop calls it."""

    def __init__(self, task_manager: TaskManager, checkpointer: Checkpointer, status: Status) -> None:
        self._task_manager = task_manager
        self._checkpointer = checkpointer
        self._status = status
        self._progress = Progress()
        self._asked_for_final: set[TopicLeader] = set()
        self._saved_at = 0.0
        self._began = False
        self._unfinished: set[str] = set()  # topics that were read to their ends, but not yet published

    def is_finished(self, reachable: bool, seeking: SeekPass | None) -> bool:
        """Raises once a problem has lasted too long."""
        self._began |= self._task_manager.is_complete
        self._give_up_if_stuck(reachable)
        self._unfinished = set()
        tasks = list(self._task_manager)
        covered = sum(task.reader.status.covered for task in tasks)
        if seeking:
            self._progress.show(*seeking.progress, "fetches")
        else:
            self._progress.show(covered, covered + sum(sum(task.reader.status.lag.values()) for task in tasks))
        if not (self._task_manager.is_complete and self._task_manager.context.ownership.has_joined):
            return False
        if any(task.waiting or not all(map(task.reader.has_ended, task.reader.cursors)) for task in tasks):
            return False
        if time.monotonic() - self._saved_at > _SAVE_EVERY:
            self._save(reachable)
        stored_tasks = [task for task in self._task_manager if task.stored_to_the_end()]
        if unasked := {t.leader: t.name for t in stored_tasks if t.leader and t.leader not in self._asked_for_final}:
            self._asked_for_final.update(unasked)
            for name in unasked.values():
                self._checkpointer.publishing.request(name, SnapshotsDue.FINAL)
            self._save(reachable)
        published = {task.name for task in stored_tasks if self._is_published(task)}
        self._unfinished = self._task_manager.tasks.keys() - published
        if self._unfinished:
            return False
        self._progress.clear()
        for task in self._task_manager:
            _mention_open_transactions(task)
        return self._task_manager.is_complete

    def pending_work(self, others: list[PendingWork]) -> Iterator[PendingWork]:
        """Whatever keeps the run from ending and is not among `others`, so that the run never waits for ever."""
        if any(wait.kind in ("reading", "restore", "output") for wait in others):
            return
        store = self._task_manager.context.store
        for task in self._task_manager:
            reader, patience = task.reader, patience_with_others(self._task_manager, task) + _LAST_RESORT
            if unread := [partition for partition in reader.cursors if not reader.has_ended(partition)]:
                cause = f"partition {min(unread)} is paused until the others catch up, and they do not"
            elif task.name not in self._unfinished:
                continue
            elif not task.stored_to_the_end():
                cause = "the checkpoints of some partitions have not reached the end. Another replica may own them"
            elif reader.status.publishes:
                cause = "its last snapshots have not been written"
            else:
                cause = "the replica that owns partition 0 has not published the last snapshots"
                patience += task.topic.snapshot.every.seconds
            marks: list[object] = [
                output.written for sampler in reader.status.samplers.values() for output in sampler.outputs.values()
            ]
            for processor in task.processors:
                checkpoints = stored.read_checkpoints(store, processor.spec, reader.ends)
                progress = stored.read_progress(store, processor.spec)
                marks.append({p: min(checkpoint.next, reader.ends[p]) for p, checkpoint in checkpoints.items()})
                marks.append(progress.released if progress and not unread and task.stored_to_the_end() else None)
            yield PendingWork(task.name, "finish", None, marks, patience, cause)

    def _save(self, reachable: bool) -> None:
        self._checkpointer.save(reachable)
        self._saved_at = time.monotonic()

    def _is_published(self, task: TopicTask) -> bool:
        if not task.leader:
            return task.published_to_the_end()
        return not self._checkpointer.publishing.has_snapshots_due(task) and task.is_idle

    def _give_up_if_stuck(self, reachable: bool) -> None:
        shared = self._task_manager.context.ownership.shared
        for subject, problem in self._status.problems.current().items():
            patience = _PATIENCE if self._began else _PATIENCE_AT_START
            if shared and reachable and subject == CHECKPOINTS:
                patience = _PATIENCE_OF_REPLICAS
            if time.monotonic() - problem.since > patience:
                self._progress.clear()
                raise Unavailable(f"giving up: {problem.message.replace(', and will be retried', '')}")


def _mention_open_transactions(task: TopicTask) -> None:
    """Only warns: Kafka does not say how old an open transaction is, and a young one is normal."""
    info, reader = task.info, task.reader
    for partition in sorted(info.uncommitted & reader.cursors.keys()):
        if info.ends.get(partition) == reader.ends[partition]:
            message = "%s[%d]: the run ends at offset %d, where a transaction is open; a later run reads what follows"
            log.warning(message, task.name, partition, reader.ends[partition])
