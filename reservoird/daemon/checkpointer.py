"""Checkpoint first, publish second."""

import math
import time

from reservoird.common.errors import Unavailable, Uncertain
from reservoird.daemon.task_manager import TaskManager
from reservoird.daemon.topic_task import TopicTask
from reservoird.engine.status import Status
from reservoird.kafka.offsets import Offsets
from reservoird.outputs.publisher import Tick
from reservoird.state.store import Changes

CHECKPOINTS = "checkpoints"
_TIDY_EVERY = 300.0
_RETRY_AFTER = 1.0


class Checkpointer:
    def __init__(self, topics: TaskManager, status: Status, next_tick: dict[str, float]) -> None:
        """`next_tick` outlives a reload, so that frequent ones put off no snapshot."""
        self._topics = topics
        self._status = status
        self._store = topics.context.store
        self._every = topics.context.config.state.checkpoint_every.seconds
        self._due_at = time.monotonic() + self._every
        self._retry_at = 0.0
        self._tidy_at = 0.0
        self._next_tick = next_tick
        self._ticking: dict[str, float] = {}  # by topic, since when its snapshots are due and not yet handed over
        self._ending: set[str] = set()  # those of them whose run is ending
        self._awaited_offsets: dict[str, int] = {}  # topics to publish, once the store shows this
        self.offsets: Offsets = {}  # as last stored

    def run_if_due(self, reachable: bool) -> None:
        now = time.monotonic()
        due = now >= self._due_at
        for task in self._topics:
            every = task.topic.snapshot.every.seconds
            tick_at = self._next_tick[task.name] = min(self._next_tick.get(task.name, math.inf), now + every)
            if now >= tick_at:
                self._next_tick[task.name] = now + every - (now - tick_at) % every
                self._ticking.setdefault(task.name, time.time())
                due = True
            due = due or task.wants_checkpoint
        if due and now >= self._retry_at:
            self.save(reachable)
        elif due:
            self._due_at = now

    def tick(self, task: TopicTask) -> None:
        """Asks for the run's last snapshots, after the next checkpoint."""
        self._ending.add(task.name)
        self._ticking.setdefault(task.name, time.time())
        self._awaited_offsets.pop(task.name, None)

    def is_pending(self, task: TopicTask) -> bool:
        return task.name in self._ticking

    def is_booked(self, task: TopicTask) -> bool:
        return task.name in self._awaited_offsets

    def tidy_soon(self) -> None:
        self._tidy_at = 0.0

    def save(self, reachable: bool) -> bool:
        """Every partition in one transaction, since one's threshold rests on the others' records."""
        began, tasks = time.monotonic(), list(self._topics)
        try:
            if self._topics.context.ownership.shared and tasks and not reachable:
                raise Unavailable("the brokers cannot be reached")
            offsets: Offsets = {}
            changes: Changes = self._topics.leftovers() if began >= self._tidy_at else {}
            for task in tasks:
                offsets |= task.offsets()
                changes |= task.changes()
            if changes and (offsets or not self._topics.context.ownership.shared):
                self._store.commit(changes, offsets)
                self._status.checkpoint_timings.observe(time.monotonic() - began)
        except Unavailable as error:
            if isinstance(error, Uncertain):
                self._topics.discard()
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
        if began >= self._tidy_at:
            self._tidy_at = began + _TIDY_EVERY
        self._book([task for task in tasks if task.leader and task.name not in self._awaited_offsets])
        return True

    def _book(self, tasks: list[TopicTask]) -> None:
        tasks = [task for task in tasks if task.has_windows or task.name in self._ticking]
        try:
            if tasks:
                self._awaited_offsets |= dict.fromkeys((task.name for task in tasks), self._store.end_offset())
        except Unavailable:
            self._due_at = time.monotonic() + _RETRY_AFTER

    def publish(self, reachable: bool) -> None:
        tasks = self._topics.tasks
        self._ticking = {name: at for name, at in self._ticking.items() if name in tasks and tasks[name].leader}
        self._awaited_offsets = {
            name: end_offset for name, end_offset in self._awaited_offsets.items() if name in tasks
        }
        for name, task in tasks.items():
            leader = task.leader
            if name in self._awaited_offsets and self._store.has_read_to(self._awaited_offsets[name]):
                del self._awaited_offsets[name]
                tick = Tick.NONE if name not in self._ticking else Tick.FINAL if name in self._ending else Tick.REGULAR
                if task.publish(tick, reachable):
                    self._ticking.pop(name, None)
                    self._ending.discard(name)
            elif leader and leader.has_backlog:
                task.publish(Tick.NONE, reachable)
            task.reader.status.due_since = self._ticking.get(name, 0.0)
