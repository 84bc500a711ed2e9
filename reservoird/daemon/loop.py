"""The daemon's main loop, which alternates between reading records and periodic work."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from reservoird.common.errors import ReservoirdError
from reservoird.common.logs import scrub
from reservoird.common.signals import Signals
from reservoird.config.model import Config
from reservoird.daemon.checkpointer import Checkpointer
from reservoird.daemon.group_recovery import GroupRecovery
from reservoird.daemon.metadata_poller import ClusterMetadata, MetadataPoller
from reservoird.daemon.ownership import GroupOwnership, Ownership
from reservoird.daemon.pending_work import PendingWorkFinder
from reservoird.daemon.read_turns import ReadTurns
from reservoird.daemon.reload import reloadable
from reservoird.daemon.restore import restore_partitions
from reservoird.daemon.slow_checkpoints import SlowCheckpointKeeper, excuse_waits_for_checkpoint
from reservoird.daemon.standstill import StandstillDetector
from reservoird.daemon.status_updater import StatusUpdater
from reservoird.daemon.task_context import TaskContext
from reservoird.daemon.task_manager import TaskManager
from reservoird.daemon.until_end import UntilEndTracker
from reservoird.engine.status import Status, Timings
from reservoird.kafka.admin.cluster import Cluster
from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.connection.timeouts import call_with_timeout
from reservoird.kafka.offsets import Offsets, Partition
from reservoird.outputs.base import Output
from reservoird.outputs.factory import open_outputs
from reservoird.outputs.output_thread import OutputThread
from reservoird.outputs.publisher import SnapshotsDue
from reservoird.reading.read_scheduler import ReadScheduler
from reservoird.state.sqlite import SqliteStore
from reservoird.state.state_topic import StateTopicStore
from reservoird.state.store import Store

log = logging.getLogger(__name__)
_PERIODIC_WORK_EVERY = 0.2
_PERIODIC_WORK_EVERY_WHEN_BUSY = 0.02
_LONGEST_PUBLISHING = 1.0  # before the rest of the periodic work runs again
_CLOSE_SECONDS = 2.0
_WATCH_EVERY = 2.0
_BUSY_SCAN_BYTES = 2_000_000  # a scan that received this much between two checks is moving


class Daemon:
    """Builds the daemon's parts and runs them until it is stopped. `reservoird run` creates it.

    Only the loop's thread touches the consumers, the samplers and the store. Metadata is fetched, outputs are written
    and HTTP is served on other threads.
    """

    def __init__(
        self, config: Config, status: Status, signals: Signals, until_end: bool, load: Callable[[], Config]
    ) -> None:
        self._load = load
        self._status = status
        self._signals = signals
        self._until_end = until_end
        self._cluster = Cluster(Connection(config.kafka))
        self._ownership = Ownership()
        self._keeper = SlowCheckpointKeeper(status, signals, self._ownership)
        self._store: Store
        self._identity: str | None = None
        self._group_recovery: GroupRecovery | None = None
        if config.state.topic:
            self._ownership = replica = GroupOwnership(self._cluster.connection)
            self._keeper = keeper = SlowCheckpointKeeper(status, signals, replica)
            replica.group.on_revoke, replica.group.on_lost = self._on_partitions_revoked, self._on_partitions_lost
            self._store = StateTopicStore(
                self._cluster, config.state.topic, config.group, replica.fence, keeper.while_committing
            )
            self._group_recovery = GroupRecovery(replica, self._cluster.connection, status)
        else:
            self._store = SqliteStore(Path(config.state.dir or ""))
            self._identity = self._store.identity
        self._scheduler = ReadScheduler(self._cluster, config.limits, status.problems)
        self._read_turns = ReadTurns(self._scheduler, signals)
        self._poller = MetadataPoller(self._cluster, config, status.problems)
        self._committed: Offsets = {}
        self._next_snapshot_at: dict[str, float] = {}
        self._status_updater = StatusUpdater(status)
        self._work_finder, self._standstills = PendingWorkFinder(self._scheduler), StandstillDetector(status)
        self._watch_at, self._received = 0.0, 0
        self._configure(config, open_outputs(config, self._cluster, self._identity))

    def _configure(self, config: Config, outputs: dict[str, Output]) -> None:
        self.config, status = config, self._status
        status.snapshot_timings = {name: status.snapshot_timings.get(name) or Timings() for name in outputs}
        output_threads = {
            n: OutputThread(n, output, status.problems, status.snapshot_timings[n]) for n, output in outputs.items()
        }
        context = TaskContext(config, self._cluster, self._store, self._ownership, output_threads)
        self._task_manager = TaskManager(context, status, self._until_end)
        self._checkpointer = Checkpointer(self._task_manager, status, self._next_snapshot_at)
        self._until_end_tracker = (
            UntilEndTracker(self._task_manager, self._checkpointer, status) if self._until_end else None
        )
        self._applied_metadata: ClusterMetadata | None = None
        self._poller.config = config

    def _reload(self) -> None:
        """Checkpoints, and then rebuilds every task from the store as a restart would. Unchanged samplers go on."""
        self._signals.reload = False
        if self._until_end:
            log.warning("a run with --until-end does not reload")
            return
        try:
            config = reloadable(self.config, self._load())
            outputs = open_outputs(config, self._cluster, self._identity)
        except ReservoirdError as error:
            self._status.reload_error = scrub(str(error))
            for line in ("the reload is refused, and the old config goes on:", *str(error).splitlines()):
                log.error("%s", line)
            return
        self._drain(time.monotonic() + _CLOSE_SECONDS)  # if it fails, the log is read again
        self._checkpointer.keep_unwritten_snapshots_due()
        self._task_manager.discard()
        self._scheduler.set_readers({})
        for output_thread in self._task_manager.context.output_threads.values():
            output_thread.stop()
        self._configure(config, outputs)
        self._poller.poll_now()
        self._status.reload_error, self._status.restored = None, False
        log.info("reloaded the config")

    def run(self) -> int:
        """Returns the exit code."""
        try:
            while self._signals.stop_by is None:
                if self._signals.reload:
                    self._reload()
                if self._run_periodic_work():
                    return self._shut_down(time.monotonic() + _CLOSE_SECONDS, snapshot=False)
                self._read()
            log.info("stopping")
            return self._shut_down(self._signals.stop_by - _CLOSE_SECONDS - 1, snapshot=True)
        finally:
            self._close()

    def _read(self) -> None:
        """Reads until periodic work is due."""
        has_work = not self._status.restored or self._until_end or not all(task.is_idle for task in self._task_manager)
        is_busy = not self._applied_metadata or (has_work and self._poller.reachable)
        self._read_turns.read(_PERIODIC_WORK_EVERY_WHEN_BUSY if is_busy else _PERIODIC_WORK_EVERY)

    def _run_periodic_work(self) -> bool:
        """Returns whether --until-end is done. If a stage takes long, reading gets a turn before the next."""
        self._status.beat = time.monotonic()
        self._poll()
        reachable, metadata = self._poller.reachable, self._poller.latest
        if metadata and metadata.config is self._task_manager.context.config:
            if metadata is not self._applied_metadata or not self._task_manager.is_complete:
                self._task_manager.apply_metadata(metadata)
            self._applied_metadata, self._scheduler.budget.brokers = metadata, metadata.brokers
        self._read_if_overdue()
        restart_scan = reachable and self._restore_partitions()
        if restart_scan:
            self._read_turns.set_readers(self._task_manager, restart_scan)
        self._read_if_overdue()
        for task in self._task_manager:
            task.update(reachable)
        self._checkpointer.run_if_due(reachable, self._read_turns)
        done = bool(self._until_end_tracker and self._until_end_tracker.is_finished(reachable, self._scheduler.seeking))
        self._read_turns.set_readers(self._task_manager)
        self._read_turns.read_if_overdue()
        self._publish(reachable)
        self._commit_group_offsets(wait=False)
        self._status_updater.update(self._task_manager)
        self._watch_for_standstills(reachable)
        return done

    def _read_if_overdue(self) -> None:
        if self._read_turns.is_overdue:
            self._read_turns.set_readers(self._task_manager)
            self._read_turns.read_if_overdue()

    def _publish(self, reachable: bool) -> None:
        """A long round of snapshots shares the time equally with a backlog, so that neither piles up."""
        deadline = time.monotonic() + _LONGEST_PUBLISHING
        while not self._checkpointer.publishing.publish(reachable):
            self._read_turns.read_if_overdue(share=1)
            if time.monotonic() > deadline or self._signals.stop_by is not None:
                return

    def _watch_for_standstills(self, reachable: bool) -> None:
        if time.monotonic() < self._watch_at:
            return
        self._watch_at = time.monotonic() + _WATCH_EVERY
        before, self._received = self._received, self._scheduler.budget.received
        if self._received - before > _BUSY_SCAN_BYTES:  # aborted records come as bytes, and move no position
            self._standstills.scan_moved()
        pending_work = list(self._work_finder.of(self._task_manager))
        pending_work += self._until_end_tracker.pending_work(pending_work) if self._until_end_tracker else ()
        if self._group_recovery:
            pending_work += self._group_recovery.pending_work(self._poller.latest)
        if not reachable:  # an outage is a problem of its own
            pending_work = [wait._replace(excused=True) for wait in pending_work]
        self._standstills.update(excuse_waits_for_checkpoint(pending_work, self._store) if reachable else pending_work)
        if self._group_recovery and reachable:
            self._group_recovery.rejoin_if_stuck()

    def _poll(self) -> None:
        with self._status.problems.watching("the group"):
            self._status.rebalances = self._ownership.poll()
        with self._status.problems.watching("following the state"):
            if self._poller.reachable or not self._ownership.shared:
                self._store.poll()

    def _on_partitions_revoked(self, partitions: set[Partition]) -> None:
        """Checkpoints before the partitions go, so that their next owner starts where we stopped."""
        with self._keeper.losing_partitions() as may_checkpoint:
            if not (may_checkpoint and self._checkpointer.save(self._poller.reachable)):
                self._drop_uncommitted_work()
        for task in self._task_manager:
            task.release({partition for topic, partition in partitions if topic == task.name})

    def _on_partitions_lost(self) -> None:
        with self._keeper.losing_partitions():
            self._drop_uncommitted_work()

    def _drop_uncommitted_work(self) -> None:
        log.warning("dropping the work done since the last checkpoint; each partition's next owner does it again")
        self._task_manager.discard()

    def _restore_partitions(self) -> bool:
        """Returns whether the scan must begin again, since its client may hold an older position or topic."""
        restored = restore_partitions(self._task_manager, self._status.problems)
        if restored:
            self._checkpointer.remove_unused_state_soon()
        return self._scheduler.scan_consumer.has_had_any(restored)

    def _commit_group_offsets(self, wait: bool) -> None:
        """For a single process. Replicas commit their offsets within each checkpoint's transaction."""
        offsets = self._checkpointer.offsets
        if not self._ownership.shared and self._poller.reachable and (wait or offsets != self._committed):
            self._scheduler.scan_consumer.commit(offsets, wait)
            self._committed = offsets

    def _shut_down(self, deadline: float, snapshot: bool) -> int:
        for task in self._task_manager if snapshot else ():
            self._checkpointer.publishing.request(task.name, SnapshotsDue.FINAL)
        saved = not self._keeper.gave_up_for_stop and self._drain(deadline)
        if not all(task.is_idle for task in self._task_manager):
            log.warning("some snapshots are not written yet; the next start writes them")
        self._store.close()  # wipes the traces of removed records
        return 0 if saved or self._ownership.shared else 1

    def _drain(self, deadline: float) -> bool:
        """Checkpoints, and waits for the outputs. Returns whether everything is stored."""
        reachable, checkpointer = self._poller.reachable, self._checkpointer
        saved = checkpointer.save(reachable)
        while saved and time.monotonic() < deadline:
            self._poll()  # a rebalance would leave our group metadata stale, and fail every write
            checkpointer.publishing.publish(reachable)
            for task in self._task_manager:
                task.update(reachable)
            pending_work = (
                not task.is_idle or checkpointer.publishing.awaits_store(task) for task in self._task_manager
            )
            if not any(pending_work):
                break
            time.sleep(0.01)
        return saved and checkpointer.save(reachable)  # stores what was written, so it is not written again

    def _close(self) -> None:
        def close() -> None:
            self._task_manager.discard()
            self._ownership.close()
            self._commit_group_offsets(wait=True)
            for output_thread in self._task_manager.context.output_threads.values():
                output_thread.abort_long_write()

        self._poller.stop()
        if self._group_recovery:
            self._group_recovery.stop()
        with suppress(Exception):
            call_with_timeout(_CLOSE_SECONDS, close)
