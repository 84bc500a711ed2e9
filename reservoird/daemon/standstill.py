"""Reports work that is left and has stopped moving, even though nothing has failed."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from reservoird.common.counting import counted
from reservoird.engine.status import StandstillKind, Status

_LONGEST_STEP = 10.0  # a longer time between two updates means that the process itself was held up
_QUEUE_MOVES_FOR = 10.0
_SLOWER_IN_A_QUEUE = 10
_UNREADY = ("reading", "restore")


class PendingWork(NamedTuple):
    """A piece of work that is left, such as a partition with lag or a snapshot that waits for an output."""

    topic: str
    kind: StandstillKind
    part: object  # tells it from the topic's other work of this kind
    progress: object  # changes whenever the work moves
    patience: float  # seconds for which it may stay as it is
    cause: str  # follows "<topic> has stood still for 30 s: "
    excused: bool = False  # it is not its turn, so this time does not count
    in_scan: bool = False  # it shares the scan's fetches with other partitions


@dataclass
class _Timer:
    progress: object
    counted: float = 0.0  # seconds without progress that count against it
    elapsed: float = 0.0  # all of them


class StandstillDetector:
    """Times the pending work that the loop lists, and reports a problem when a piece stays the same for too long.

    The problem shows in the log and on the status page, sets the metric for the alert, and ends a run with --until-end.
    """

    def __init__(self, status: Status, clock: Callable[[], float] = time.monotonic) -> None:
        self._status = status
        self._clock = clock
        self._looked_at = clock()
        self._scan_moved_at = -float("inf")
        self._timers: dict[tuple[str, str, object], _Timer] = {}
        self._reported: set[tuple[str, StandstillKind]] = set()

    def scan_moved(self) -> None:
        """Notes that the scan is busy. A partition may then wait long for its turn, so its time counts more slowly."""
        self._scan_moved_at = self._clock()

    def update(self, pending_work: Iterable[PendingWork]) -> None:
        now = self._clock()
        step, self._looked_at = min(_LONGEST_STEP, now - self._looked_at), now
        is_queued = now - self._scan_moved_at < _QUEUE_MOVES_FOR
        known, self._timers = self._timers, {}
        overdue: dict[tuple[str, StandstillKind], list[tuple[PendingWork, _Timer]]] = {}
        for work in pending_work:
            key = (work.topic, work.kind, work.part)
            timer = known.get(key)
            if timer and timer.progress != work.progress and work.in_scan:
                self.scan_moved()
            if timer is None or timer.progress != work.progress:
                timer = _Timer(work.progress)
            else:
                timer.elapsed += step
                timer.counted += 0 if work.excused else step / (_SLOWER_IN_A_QUEUE if work.in_scan and is_queued else 1)
            self._timers[key] = timer
            if timer.counted >= work.patience:
                overdue.setdefault((work.topic, work.kind), []).append((work, timer))
        self._report(overdue)

    def _report(self, overdue: dict[tuple[str, StandstillKind], list[tuple[PendingWork, _Timer]]]) -> None:
        status = self._status
        for (topic, kind), pending_work in overdue.items():
            work, timer = max(pending_work, key=lambda each: each[1].elapsed)
            more = f" (and {counted(len(pending_work) - 1, 'other')} like it)" if len(pending_work) > 1 else ""
            message = f'"{topic}" has stood still for {timer.elapsed:.0f} s: {work.cause}{more}'
            status.problems.report(_subject(topic, kind), message, unready=kind in _UNREADY)
        for topic, kind in self._reported - overdue.keys():
            status.problems.clear(_subject(topic, kind), recovered=topic in status.topics)
        self._reported = set(overdue)
        status.standstills = frozenset(overdue)


def _subject(topic: str, kind: str) -> str:
    return f"the standstill of {topic} ({kind})"
