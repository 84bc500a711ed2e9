"""The daemon's one loop. It alone touches consumers, samplers and the store."""

import logging
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from reservoird.common.errors import ReservoirdError
from reservoird.common.logs import scrub
from reservoird.common.signals import Signals
from reservoird.config.model import Config
from reservoird.daemon.checkpointer import Checkpoints
from reservoird.daemon.metadata_poller import Catalog, Survey
from reservoird.daemon.ownership import Ownership, Replica
from reservoird.daemon.pending_work import Waits
from reservoird.daemon.reload import reloadable
from reservoird.daemon.standstill import Standstills
from reservoird.daemon.status_updater import Meter
from reservoird.daemon.task_context import Surroundings
from reservoird.daemon.task_manager import Topics
from reservoird.daemon.until_end import FinishLine
from reservoird.engine.status import Status, Timings
from reservoird.kafka.admin.cluster import Cluster
from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.connection.timeouts import within
from reservoird.kafka.offsets import Offsets, Partition
from reservoird.outputs.base import Output
from reservoird.outputs.factory import open_outputs
from reservoird.outputs.output_thread import Worker
from reservoird.reading.read_scheduler import Pump
from reservoird.state.sqlite import SqliteStore
from reservoird.state.state_topic import TopicStore
from reservoird.state.store import Store

log = logging.getLogger(__name__)
_CHORES_EVERY = 0.2
_HURRIED = 0.02
_READING_PER_CHORES, _MOST_OWED = 4, 2.0
_CLOSE_SECONDS = 2.0
_WATCH_EVERY = 2.0
_BUSY_SCAN_BYTES = 2_000_000  # between two looks


class Daemon:
    def __init__(
        self, config: Config, status: Status, signals: Signals, until_end: bool, load: Callable[[], Config]
    ) -> None:
        self._load = load
        self._status = status
        self._signals = signals
        self._until_end = until_end
        self._cluster = Cluster(Connection(config.kafka))
        self._ownership = Ownership()
        self._store: Store
        self._identity: str | None = None
        if config.state.topic:
            self._ownership = replica = Replica(self._cluster.connection)
            replica.group.on_revoke, replica.group.on_lost = self._hand_over, self._forget
            self._store = TopicStore(self._cluster, config.state.topic, config.group, replica.claim)
        else:
            self._store = SqliteStore(Path(config.state.dir or ""))
            self._identity = self._store.identity
        self._pump = Pump(self._cluster, config.limits, status.problems)
        self._catalog = Catalog(self._cluster, config, status.problems)
        self._committed: Offsets = {}
        self._next_tick: dict[str, float] = {}
        self._meter = Meter(status)
        self._waits, self._standstills = Waits(self._pump), Standstills(status)
        self._watch_at, self._received = 0.0, 0
        self._configure(config, open_outputs(config, self._cluster, self._identity))

    def _configure(self, config: Config, outputs: dict[str, Output]) -> None:
        self.config, status = config, self._status
        status.snapshot_timings = {name: status.snapshot_timings.get(name) or Timings() for name in outputs}
        workers = {n: Worker(n, output, status.problems, status.snapshot_timings[n]) for n, output in outputs.items()}
        around = Surroundings(config, self._cluster, self._store, self._ownership, workers)
        self._topics = Topics(around, status, self._until_end)
        self._checkpoints = Checkpoints(self._topics, status, self._next_tick)
        self._finish = FinishLine(self._topics, self._checkpoints, status) if self._until_end else None
        self._followed: Survey | None = None
        self._catalog.config = config

    def _reload(self) -> None:
        """Everything is built anew from a checkpoint, as after a restart, so what has not changed just goes on."""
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
        self._topics.discard()
        self._pump.arrange({})
        for worker in self._topics.around.workers.values():
            worker.stop()
        self._configure(config, outputs)
        self._catalog.hurry()
        self._status.reload_error, self._status.restored = None, False
        log.info("reloaded the config")

    def run(self) -> int:
        """Returns the exit code."""
        try:
            while self._signals.stop_by is None:
                if self._signals.reload:
                    self._reload()
                began = time.monotonic()
                if self._chores():
                    return self._wind_up(time.monotonic() + _CLOSE_SECONDS, snapshot=False)
                self._read(owed=min(_MOST_OWED, _READING_PER_CHORES * (time.monotonic() - began)))
            log.info("stopping")
            return self._wind_up(self._signals.stop_by - _CLOSE_SECONDS - 1, snapshot=True)
        finally:
            self._close()

    def _read(self, owed: float) -> None:
        """Until chores are due. A backlog gets at least `owed` seconds, so that slow chores cannot starve it."""
        busy = not self._status.restored or self._finish or not all(runner.is_idle for runner in self._topics)
        now = began = time.monotonic()
        due_at = began + (_HURRIED if not self._followed or (busy and self._catalog.reachable) else _CHORES_EVERY)
        is_behind = True
        while self._signals.stop_by is None and (now < due_at or (is_behind and now < began + owed)):
            is_behind = self._pump.step(max(0.001, due_at - now))
            now = time.monotonic()

    def _chores(self) -> bool:
        """Returns whether --until-end is done."""
        self._status.beat = time.monotonic()
        self._poll()
        reachable, survey = self._catalog.reachable, self._catalog.latest
        if survey and survey.config is self._topics.around.config:
            if survey is not self._followed or not self._topics.is_complete:
                self._topics.follow(survey)
            self._followed, self._pump.budget.brokers = survey, survey.brokers
        adopted = reachable and self._adopt()
        for runner in self._topics:
            runner.tend(reachable)
        self._checkpoints.run_if_due(reachable)
        done = bool(self._finish and self._finish.is_crossed(reachable, self._pump.seeking))
        self._checkpoints.publish(reachable)
        self._pump.arrange({runner.name: runner.reader for runner in self._topics}, afresh=adopted)
        self._commit_group_offsets(wait=False)
        self._meter.update(self._topics)
        self._watch_for_standstills(reachable)
        return done

    def _watch_for_standstills(self, reachable: bool) -> None:
        if time.monotonic() < self._watch_at:
            return
        self._watch_at = time.monotonic() + _WATCH_EVERY
        before, self._received = self._received, self._pump.budget.received
        if self._received - before > _BUSY_SCAN_BYTES:  # aborted records come as bytes, and move no position
            self._standstills.scan_moved()
        waits = list(self._waits.of(self._topics))
        waits += self._finish.waits(waits) if self._finish else ()
        if not reachable:  # an outage is a problem of its own
            waits = [wait._replace(excused=True) for wait in waits]
        self._standstills.update(waits)

    def _poll(self) -> None:
        with self._status.problems.watching("the group"):
            self._status.rebalances = self._ownership.poll()
        with self._status.problems.watching("following the state"):
            if self._catalog.reachable:
                self._store.poll()

    def _hand_over(self, partitions: set[Partition]) -> None:
        if not self._checkpoints.save(self._catalog.reachable):
            self._forget()
        for runner in self._topics:
            runner.release({partition for topic, partition in partitions if topic == runner.name})

    def _forget(self) -> None:
        log.warning("dropping the work done since the last checkpoint; each partition's next owner does it again")
        self._topics.discard()

    def _adopt(self) -> bool:
        adopted = False
        with self._status.problems.watching("restoring state"):
            for runner in sorted(self._topics, key=lambda runner: runner.tried_at):  # one that fails goes last
                adopted |= runner.adopt()
        if adopted:
            self._checkpoints.tidy_soon()
        return adopted

    def _commit_group_offsets(self, wait: bool) -> None:
        """Replicas commit theirs within each checkpoint's transaction."""
        offsets = self._checkpoints.offsets
        if not self._ownership.shared and self._catalog.reachable and (wait or offsets != self._committed):
            self._pump.scanner.commit(offsets, wait)
            self._committed = offsets

    def _wind_up(self, deadline: float, snapshot: bool) -> int:
        for runner in self._topics if snapshot else ():
            self._checkpoints.tick(runner)
        saved = self._drain(deadline)
        if not all(runner.is_idle for runner in self._topics):
            log.warning("some snapshots are not written yet; the next start writes them")
        self._store.close()  # wipes the traces of removed records
        return 0 if saved or self._ownership.shared else 1

    def _drain(self, deadline: float) -> bool:
        """Checkpoints, and waits for the outputs. Returns whether everything is stored."""
        reachable, checkpoints = self._catalog.reachable, self._checkpoints
        saved = checkpoints.save(reachable)
        while saved and time.monotonic() < deadline:
            self._poll()  # a rebalance would leave our proof of membership stale, and fail every write
            checkpoints.publish(reachable)
            for runner in self._topics:
                runner.tend(reachable)
            waits = (not runner.is_idle or checkpoints.is_booked(runner) for runner in self._topics)
            if not any(waits):
                break
            time.sleep(0.01)
        return saved and checkpoints.save(reachable)  # what the outputs have, so that it is not written again

    def _close(self) -> None:
        def close() -> None:
            self._topics.discard()
            self._ownership.close()
            self._commit_group_offsets(wait=True)

        self._catalog.stop()
        with suppress(Exception):
            within(_CLOSE_SECONDS, close)
