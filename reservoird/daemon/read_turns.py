"""Shares the loop's time between reading and everything else."""

import time
from collections.abc import Iterable

from reservoird.common.signals import Signals
from reservoird.daemon.topic_task import TopicTask
from reservoird.reading.read_scheduler import ReadScheduler

_READING_PER_OTHER_WORK = 4
_LONGEST_TURN = 2.0
_OVERDUE_AFTER = 0.15
_SHORTEST_WAIT = 0.001


class ReadTurns:
    """Drives the ReadScheduler for the loop. The longer other work took, the longer a backlog is read after it."""

    def __init__(self, scheduler: ReadScheduler, signals: Signals) -> None:
        self._scheduler = scheduler
        self._signals = signals
        self._ended_at = time.monotonic()

    @property
    def is_overdue(self) -> bool:
        return time.monotonic() - self._ended_at > _OVERDUE_AFTER

    def set_readers(self, tasks: Iterable[TopicTask], restart_scan: bool = False) -> None:
        """Call it before reading, if tasks may have been started, closed or paused."""
        self._scheduler.set_readers({task.name: task.reader for task in tasks}, restart_scan)

    def read(self, seconds: float, share: float = _READING_PER_OTHER_WORK) -> None:
        """Reads for `seconds`. A backlog gets at least `share` times as long as the work since the last turn took."""
        now = began = time.monotonic()
        due_at, backlog_until = began + seconds, began + min(_LONGEST_TURN, share * (began - self._ended_at))
        is_behind = True
        while self._signals.stop_by is None and (now < due_at or (is_behind and now < backlog_until)):
            is_behind = self._scheduler.step(max(_SHORTEST_WAIT, due_at - now))
            now = time.monotonic()
        self._ended_at = now

    def read_if_overdue(self, share: float = _READING_PER_OTHER_WORK) -> None:
        """Between two pieces of work. It takes what has arrived, and waits for nothing more."""
        if self.is_overdue:
            self.read(0, share)
