"""The snapshots that wait for an output."""

import threading
import time
from collections import deque

from reservoird.engine.status import OutputStatus
from reservoird.outputs.base import Delivery

_FIRST_RETRY = 0.25


class DeliveryQueue:
    """One sampler's snapshots for one output. Its Publisher fills it on the loop's thread; OutputThread empties it.

    Closed windows wait in order. Any other snapshot is replaced by a newer one of the same window.
    """

    def __init__(self, subject: str, status: OutputStatus, changed: threading.Condition) -> None:
        self.subject = subject
        self.status = status
        self.closed: deque[Delivery] = deque()
        self.replaceable: dict[int | None, Delivery] = {}  # by the window's end
        self.delivered: deque[Delivery] = deque()  # for the publisher to collect
        self.retry_at = 0.0
        self.retry_after = _FIRST_RETRY
        self.goes_alone = False  # after a failure, which must not spread to other samplers' snapshots
        self.wanted_cut: int | None = None  # the output needs its closed windows again, without the time before this
        self._opened_at = time.monotonic()
        self._changed = changed

    def put(self, delivery: Delivery) -> None:
        window, delivery = delivery.snapshot.window, delivery._replace(publisher_since=self._opened_at)
        with self._changed:
            if window and window.complete:
                self.closed.append(delivery)
            else:
                self.replaceable[window.end if window else None] = delivery
            self.status.waiting_since = self.status.waiting_since or time.time()
            self._changed.notify()

    def ask_for_cut(self, cut: int) -> None:
        """The refused window stays first meanwhile, so that no later one overtakes it."""
        with self._changed:
            self.wanted_cut, self.retry_at = cut, time.monotonic() + _FIRST_RETRY

    def forget_closed_windows(self) -> None:
        with self._changed:
            self.closed.clear()
            if self.is_idle:
                self.status.waiting_since = 0.0

    def forget_open_windows(self, closed: int) -> None:
        with self._changed:
            self.replaceable = {
                end: delivery for end, delivery in self.replaceable.items() if end is None or end > closed
            }

    @property
    def is_idle(self) -> bool:
        return not (self.closed or self.replaceable)

    def first(self) -> Delivery:
        return self.closed[0] if self.closed else next(iter(self.replaceable.values()))

    def mark_delivered(self, delivery: Delivery) -> None:
        self.delivered.append(delivery)
        if self.closed and self.closed[0] is delivery:
            self.closed.popleft()
        window = delivery.snapshot.window
        end = window.end if window else None
        if (newer := self.replaceable.pop(end, delivery)) is not delivery:
            self.replaceable[end] = newer  # to the back, or one window could keep the others waiting for ever
        self.status.waiting_since = 0.0 if self.is_idle else time.time()
        self.retry_after, self.goes_alone = _FIRST_RETRY, False
