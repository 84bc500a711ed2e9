"""Tells a log that was truncated from an end offset that is only out of date."""

import time
from collections.abc import Callable
from typing import NamedTuple

from reservoird.kafka.offsets import Partition

_CONFIRM_AFTER = 5.0
_FORGET_AFTER = 15.0  # answers further apart than this are not of one event


class _Suspicion(NamedTuple):
    first_at: float
    last_at: float


class TruncationDetector:
    """Believes a low end offset only once it has lasted. TopicTask and ReadScheduler each have one.

    A leader that is new, or has been replaced and does not know yet, can name too low an end for a moment.
    """

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._suspicions: dict[Partition, _Suspicion] = {}

    @property
    def suspects_truncation(self) -> bool:
        """Whether some log has looked too short, but not yet for long enough."""
        return any(self._clock() - suspicion.last_at <= _FORGET_AFTER for suspicion in self._suspicions.values())

    def confirms(self, partition: Partition, end: int, expected: int) -> bool:
        """Takes one answer. True once every answer for some seconds has put the end before `expected`."""
        now, suspicion = self._clock(), self._suspicions.pop(partition, None)
        if end >= expected:
            return False
        first_at = suspicion.first_at if suspicion and now - suspicion.last_at <= _FORGET_AFTER else now
        if now - first_at >= _CONFIRM_AFTER:
            return True
        self._suspicions[partition] = _Suspicion(first_at, now)
        return False
