"""A thread for each output, so that a slow or failing one holds up nothing else."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from functools import partial
from typing import Any, TypeVar

from reservoird.common.counting import counted
from reservoird.common.errors import ReservoirdError
from reservoird.common.problems import Problems
from reservoird.engine.status import OutputStatus, Timings
from reservoird.outputs.base import Delivery, Output
from reservoird.outputs.published_windows import WouldRepeat

log = logging.getLogger(__name__)
_FIRST_RETRY, _LONGEST_RETRY = 0.25, 8.0
_SLOW_FAILURE = 1.0

T = TypeVar("T")


class Lane:
    """One sampler's snapshots for one output. Closed windows wait in order; of the rest, only the newest waits."""

    def __init__(self, subject: str, status: OutputStatus, changed: threading.Condition) -> None:
        self.subject = subject
        self.status = status
        self.closed: deque[Delivery] = deque()
        self.fresh: dict[int | None, Delivery] = {}  # by the window's end
        self.delivered: deque[Delivery] = deque()  # for the publisher to collect
        self.retry_at = 0.0
        self.retry_after = _FIRST_RETRY
        self._changed = changed

    def put(self, delivery: Delivery) -> None:
        window = delivery.snapshot.window
        with self._changed:
            if window and window.complete:
                self.closed.append(delivery)
            else:
                self.fresh[window.end if window else None] = delivery
            self.status.waiting_since = self.status.waiting_since or time.time()
            self._changed.notify()

    def forget_open_windows(self, closed: int) -> None:
        with self._changed:
            self.fresh = {end: delivery for end, delivery in self.fresh.items() if end is None or end > closed}

    @property
    def is_idle(self) -> bool:
        return not (self.closed or self.fresh)

    def first(self) -> Delivery:
        return self.closed[0] if self.closed else next(iter(self.fresh.values()))

    def settle(self, delivery: Delivery) -> None:
        self.delivered.append(delivery)
        if self.closed and self.closed[0] is delivery:
            self.closed.popleft()
        window = delivery.snapshot.window
        end = window.end if window else None
        if (newer := self.fresh.pop(end, delivery)) is not delivery:
            self.fresh[end] = newer  # to the back, or one window could keep the others waiting for ever
        self.status.waiting_since = 0.0 if self.is_idle else time.time()
        self.retry_after = _FIRST_RETRY


class Worker:
    def __init__(self, name: str, output: Output, problems: Problems, timings: Timings) -> None:
        self.name = name
        self.output = output
        self._problems = problems
        self._timings = timings
        self._lanes: deque[Lane] = deque()
        self._questions: deque[tuple[Callable[[], Any], Future[Any]]] = deque()
        self._changed = threading.Condition()
        self._stopping = False
        threading.Thread(target=self._run, name=f"output-{name}", daemon=True).start()

    def open_lane(self, job: str, status: OutputStatus) -> Lane:
        lane = Lane(f'the output "{self.name}" of {job}', status, self._changed)
        with self._changed:
            self._lanes.append(lane)
        return lane

    def close_lane(self, lane: Lane) -> None:
        with self._changed:
            self._lanes.remove(lane)
            lane.status.waiting_since, lane.status.is_failing = 0.0, False
            self._problems.clear(lane.subject, recovered=False)

    def ask(self, question: Callable[[], T]) -> Future[T]:
        """Calls it on the output's thread, ahead of any snapshot that waits."""
        answer = Future[T]()
        with self._changed:
            self._questions.append((question, answer))
            self._changed.notify()
        return answer

    def stop(self) -> None:
        """A write that is under way still ends, whole or not at all."""
        with self._changed:
            self._stopping = True
            self._changed.notify()

    def _next(self) -> Callable[[], None] | None:
        with self._changed:
            while not self._stopping:
                if self._questions:
                    return partial(self._answer, *self._questions.popleft())
                now = time.monotonic()
                for _ in range(len(self._lanes)):
                    self._lanes.rotate(-1)
                    if not (lane := self._lanes[-1]).is_idle and lane.retry_at <= now:
                        return partial(self._attempt, lane, lane.first())
                self._changed.wait(min((lane.retry_at - now for lane in self._lanes if not lane.is_idle), default=None))
        return None

    def _run(self) -> None:
        while work := self._next():
            work()
            del work  # it may be large, and the next may be long in coming

    def _answer(self, question: Callable[[], Any], answer: Future[Any]) -> None:
        began = time.monotonic()
        try:
            answer.set_result(question())
        except Exception as error:
            answer.set_exception(error)
            with self._changed:
                while self._questions and time.monotonic() - began > _SLOW_FAILURE:  # each would take as long
                    self._questions.popleft()[1].set_exception(error)

    def _attempt(self, lane: Lane, delivery: Delivery) -> None:
        began = time.monotonic()
        try:
            left_out = self.output.write(delivery)
        except WouldRepeat as reason:
            log.warning("%s does not get the window %s: %s", lane.subject, delivery.snapshot.id, reason)
            lane.status.left_out += len(delivery.snapshot.entries)
            left_out = None
        except Exception as error:
            if not isinstance(error, ReservoirdError):
                log.exception("%s failed unexpectedly", lane.subject)
            with self._changed:
                if lane in self._lanes:
                    lane.status.failures += 1
                    lane.status.is_failing = True
                    lane.retry_at = time.monotonic() + lane.retry_after
                    lane.retry_after = min(2 * lane.retry_after, _LONGEST_RETRY)
                    self._problems.report(lane.subject, f"{lane.subject} failed, and will be retried: {error}")
            return
        if left_out is not None:
            self._timings.observe(time.monotonic() - began)
            lane.status.left_out += left_out
            lane.status.written += 1
            size = counted(len(delivery.snapshot.entries) - left_out, "record")
            level = logging.WARNING if left_out else logging.INFO
            refused = f"; it refused {left_out}, which the manifest lists" if left_out else ""
            log.log(level, "%s has snapshot %s, with %s%s", lane.subject, delivery.snapshot.id, size, refused)
        lane.status.last_success, lane.status.is_failing = time.time(), False
        self._problems.clear(lane.subject)
        with self._changed:
            lane.settle(delivery)
