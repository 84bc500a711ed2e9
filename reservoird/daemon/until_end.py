"""Decides when a run with --until-end is over, or has failed."""

import logging
import time
from collections.abc import Iterator

from reservoird.common.errors import Unavailable
from reservoird.common.progress import Progress
from reservoird.daemon.checkpointer import CHECKPOINTS, Checkpoints
from reservoird.daemon.pending_work import patience_with_others
from reservoird.daemon.standstill import Wait
from reservoird.daemon.task_manager import Topics
from reservoird.daemon.topic_leader import Office
from reservoird.daemon.topic_task import Runner
from reservoird.engine import stored
from reservoird.engine.status import Status
from reservoird.reading.seek_pass import Pass

log = logging.getLogger(__name__)
_PATIENCE_AT_START = 5.0
_PATIENCE = 18.0  # with the time that it takes to notice, a lasting fault ends the run within 30 s
_PATIENCE_OF_REPLICAS = 60.0  # a rebalance fails checkpoints for a while, and cures itself
_LAST_RESORT = 6.0  # lets a standstill with a more exact cause be reported first
_SAVE_EVERY = 0.25


class FinishLine:
    def __init__(self, topics: Topics, checkpoints: Checkpoints, status: Status) -> None:
        self._topics = topics
        self._checkpoints = checkpoints
        self._status = status
        self._progress = Progress()
        self._ticked: set[Office] = set()
        self._saved_at = 0.0
        self._began = False
        self._unfinished: set[str] = set()  # topics that were read to their ends, but not yet published

    def is_crossed(self, reachable: bool, seeking: Pass | None) -> bool:
        """Raises once a problem has lasted too long."""
        self._began |= self._topics.is_complete
        self._give_up_if_stuck(reachable)
        self._unfinished = set()
        runners = list(self._topics)
        covered = sum(runner.reader.status.covered for runner in runners)
        if seeking:
            self._progress.show(*seeking.progress, "fetches")
        else:
            self._progress.show(covered, covered + sum(sum(runner.reader.status.lag.values()) for runner in runners))
        if not (self._topics.is_complete and self._topics.around.ownership.is_settled):
            return False
        if any(runner.waiting or not all(map(runner.reader.has_ended, runner.reader.cursors)) for runner in runners):
            return False
        if time.monotonic() - self._saved_at > _SAVE_EVERY:
            self._saved_at = time.monotonic()
            self._checkpoints.save(reachable)
        self._unfinished = {runner.name for runner in self._topics if not self._is_published(runner, reachable)}
        if self._unfinished:
            return False
        self._progress.clear()
        for runner in self._topics:
            _mention_open_transactions(runner)
        return self._topics.is_complete

    def waits(self, others: list[Wait]) -> Iterator[Wait]:
        """Whatever keeps the run from ending and is not among `others`, so that it can never wait for ever."""
        if any(wait.kind in ("reading", "restore", "output") for wait in others):
            return
        store = self._topics.around.store
        for runner in self._topics:
            reader, patience = runner.reader, patience_with_others(self._topics, runner) + _LAST_RESORT
            if unread := [partition for partition in reader.cursors if not reader.has_ended(partition)]:
                cause = f"partition {min(unread)} is paused until the others catch up, and they do not"
            elif runner.name not in self._unfinished:
                continue
            elif not runner.stored_to_the_end():
                cause = "the checkpoints of some partitions have not reached the end. Another replica may own them"
            elif reader.status.publishes:
                cause = "its last snapshots have not been written"
            else:
                cause = "the replica that owns partition 0 has not published the last snapshots"
                patience += runner.topic.snapshot.every.seconds
            progress: list[object] = [
                output.written for sampler in reader.status.samplers.values() for output in sampler.outputs.values()
            ]
            for stream in runner.streams:
                heads, ledger = stored.read_heads(store, stream.job, reader.ends), stored.read_ledger(store, stream.job)
                progress.append(
                    {partition: min(head.next, reader.ends[partition]) for partition, head in heads.items()}
                )
                progress.append(ledger.released if ledger and not unread and runner.stored_to_the_end() else None)
            yield Wait(runner.name, "finish", None, progress, patience, cause)

    def _is_published(self, runner: Runner, reachable: bool) -> bool:
        if not runner.stored_to_the_end():
            return False
        if not runner.office:
            return runner.published_to_the_end()
        if runner.office not in self._ticked:
            self._ticked.add(runner.office)
            self._checkpoints.tick(runner)
            self._checkpoints.save(reachable)
        return not self._checkpoints.is_pending(runner) and runner.is_idle

    def _give_up_if_stuck(self, reachable: bool) -> None:
        shared = self._topics.around.ownership.shared
        for subject, problem in self._status.problems.current().items():
            patience = _PATIENCE if self._began else _PATIENCE_AT_START
            if shared and reachable and subject == CHECKPOINTS:
                patience = _PATIENCE_OF_REPLICAS
            if time.monotonic() - problem.since > patience:
                self._progress.clear()
                raise Unavailable(f"giving up: {problem.message.replace(', and will be retried', '')}")


def _mention_open_transactions(runner: Runner) -> None:
    """Kafka does not say how old one is, and a young one is normal, so this is no failure."""
    info, reader = runner.info, runner.reader
    for partition in sorted(info.uncommitted & reader.cursors.keys()):
        if info.ends.get(partition) == reader.ends[partition]:
            message = "%s[%d]: the run ends at offset %d, where a transaction is open; a later run reads what follows"
            log.warning(message, runner.name, partition, reader.ends[partition])
