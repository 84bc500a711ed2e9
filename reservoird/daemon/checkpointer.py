"""Checkpoint first, publish second."""

import math
import time

from reservoird.common.errors import Unavailable, Uncertain
from reservoird.daemon.task_manager import Topics
from reservoird.daemon.topic_task import Runner
from reservoird.engine.status import Status
from reservoird.kafka.offsets import Offsets
from reservoird.outputs.publisher import Tick
from reservoird.state.store import Changes

CHECKPOINTS = "checkpoints"
_TIDY_EVERY = 300.0
_RETRY_AFTER = 1.0


class Checkpoints:
    def __init__(self, topics: Topics, status: Status, next_tick: dict[str, float]) -> None:
        """`next_tick` outlives a reload, so that frequent ones put off no snapshot."""
        self._topics = topics
        self._status = status
        self._store = topics.around.store
        self._every = topics.around.config.state.checkpoint_every.seconds
        self._due_at = time.monotonic() + self._every
        self._retry_at = 0.0
        self._tidy_at = 0.0
        self._next_tick = next_tick
        self._ticking: dict[str, float] = {}  # by topic, since when its snapshots are due and not yet handed over
        self._ending: set[str] = set()  # those of them whose run is ending
        self._tickets: dict[str, int] = {}  # topics to publish, once the store shows this
        self.offsets: Offsets = {}  # as last stored

    def run_if_due(self, reachable: bool) -> None:
        now = time.monotonic()
        due = now >= self._due_at
        for runner in self._topics:
            every = runner.topic.snapshot.every.seconds
            tick_at = self._next_tick[runner.name] = min(self._next_tick.get(runner.name, math.inf), now + every)
            if now >= tick_at:
                self._next_tick[runner.name] = now + every - (now - tick_at) % every
                self._ticking.setdefault(runner.name, time.time())
                due = True
            due = due or runner.wants_checkpoint
        if due and now >= self._retry_at:
            self.save(reachable)
        elif due:
            self._due_at = now

    def tick(self, runner: Runner) -> None:
        """Asks for the run's last snapshots, after the next checkpoint."""
        self._ending.add(runner.name)
        self._ticking.setdefault(runner.name, time.time())
        self._tickets.pop(runner.name, None)

    def is_pending(self, runner: Runner) -> bool:
        return runner.name in self._ticking

    def is_booked(self, runner: Runner) -> bool:
        return runner.name in self._tickets

    def tidy_soon(self) -> None:
        self._tidy_at = 0.0

    def save(self, reachable: bool) -> bool:
        """Every partition in one transaction, since one's threshold rests on the others' records."""
        began, runners = time.monotonic(), list(self._topics)
        try:
            if self._topics.around.ownership.shared and runners and not reachable:
                raise Unavailable("the brokers cannot be reached")
            offsets: Offsets = {}
            changes: Changes = self._topics.leftovers() if began >= self._tidy_at else {}
            for runner in runners:
                offsets |= runner.offsets()
                changes |= runner.changes()
            if changes and (offsets or not self._topics.around.ownership.shared):
                self._store.commit(changes, offsets)
                self._status.checkpoint_timings.observe(time.monotonic() - began)
        except Unavailable as error:
            if isinstance(error, Uncertain):
                self._topics.discard()
            self._status.checkpoint_failures += 1
            self._status.problems.report(CHECKPOINTS, f"the checkpoint failed, and will be retried: {error}")
            self._due_at = self._retry_at = time.monotonic() + _RETRY_AFTER
            return False
        for runner in runners:
            runner.committed()
        self.offsets = offsets
        self._status.last_checkpoint = time.time()
        self._status.problems.clear(CHECKPOINTS)
        self._due_at = time.monotonic() + self._every
        if began >= self._tidy_at:
            self._tidy_at = began + _TIDY_EVERY
        self._book([runner for runner in runners if runner.office and runner.name not in self._tickets])
        return True

    def _book(self, runners: list[Runner]) -> None:
        runners = [runner for runner in runners if runner.has_windows or runner.name in self._ticking]
        try:
            if runners:
                self._tickets |= dict.fromkeys((runner.name for runner in runners), self._store.ticket())
        except Unavailable:
            self._due_at = time.monotonic() + _RETRY_AFTER

    def publish(self, reachable: bool) -> None:
        runners = self._topics.runners
        self._ticking = {name: at for name, at in self._ticking.items() if name in runners and runners[name].office}
        self._tickets = {name: ticket for name, ticket in self._tickets.items() if name in runners}
        for name, runner in runners.items():
            office = runner.office
            if name in self._tickets and self._store.shows(self._tickets[name]):
                del self._tickets[name]
                tick = Tick.NONE if name not in self._ticking else Tick.FINAL if name in self._ending else Tick.REGULAR
                if runner.publish(tick, reachable):
                    self._ticking.pop(name, None)
                    self._ending.discard(name)
            elif office and office.has_backlog:
                runner.publish(Tick.NONE, reachable)
            runner.reader.status.due_since = self._ticking.get(name, 0.0)
