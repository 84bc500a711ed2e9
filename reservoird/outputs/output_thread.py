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
from reservoird.outputs.published_windows import OverlapsPublishedWindow

log = logging.getLogger(__name__)
_FIRST_RETRY, _LONGEST_RETRY = 0.25, 8.0
_SLOW_FAILURE = 1.0

T = TypeVar("T")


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
        self._changed = changed

    def put(self, delivery: Delivery) -> None:
        window = delivery.snapshot.window
        with self._changed:
            if window and window.complete:
                self.closed.append(delivery)
            else:
                self.replaceable[window.end if window else None] = delivery
            self.status.waiting_since = self.status.waiting_since or time.time()
            self._changed.notify()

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
        self.retry_after = _FIRST_RETRY


class OutputThread:
    """Writes the snapshots of its queues in turn, and retries failures with back-off.

    The main thread calls the public methods. The writing is done on a thread that each instance starts for its output.
    """

    def __init__(self, name: str, output: Output, problems: Problems, timings: Timings) -> None:
        self.name = name
        self.output = output
        self._problems = problems
        self._timings = timings
        self._queues: deque[DeliveryQueue] = deque()
        self._questions: deque[tuple[Callable[[], Any], Future[Any]]] = deque()
        self._changed = threading.Condition()
        self._stopping = False
        threading.Thread(target=self._run, name=f"output-{name}", daemon=True).start()

    def open_queue(self, spec: str, status: OutputStatus) -> DeliveryQueue:
        queue = DeliveryQueue(f'the output "{self.name}" of {spec}', status, self._changed)
        with self._changed:
            self._queues.append(queue)
        return queue

    def close_queue(self, queue: DeliveryQueue) -> None:
        with self._changed:
            self._queues.remove(queue)
            queue.status.waiting_since, queue.status.is_failing = 0.0, False
            self._problems.clear(queue.subject, recovered=False)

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
                for _ in range(len(self._queues)):
                    self._queues.rotate(-1)
                    if not (queue := self._queues[-1]).is_idle and queue.retry_at <= now:
                        return partial(self._attempt, queue, queue.first())
                self._changed.wait(
                    min((queue.retry_at - now for queue in self._queues if not queue.is_idle), default=None)
                )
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

    def _attempt(self, queue: DeliveryQueue, delivery: Delivery) -> None:
        began = time.monotonic()
        try:
            left_out = self.output.write(delivery)
        except OverlapsPublishedWindow as reason:
            log.warning("%s does not get the window %s: %s", queue.subject, delivery.snapshot.id, reason)
            queue.status.left_out += len(delivery.snapshot.entries)
            left_out = None
        except Exception as error:
            if not isinstance(error, ReservoirdError):
                log.exception("%s failed unexpectedly", queue.subject)
            with self._changed:
                if queue in self._queues:
                    queue.status.failures += 1
                    queue.status.is_failing = True
                    queue.retry_at = time.monotonic() + queue.retry_after
                    queue.retry_after = min(2 * queue.retry_after, _LONGEST_RETRY)
                    self._problems.report(queue.subject, f"{queue.subject} failed, and will be retried: {error}")
            return
        if left_out is not None:
            self._timings.observe(time.monotonic() - began)
            queue.status.left_out += left_out
            queue.status.written += 1
            size = counted(len(delivery.snapshot.entries) - left_out, "record")
            level = logging.WARNING if left_out else logging.INFO
            refused = f"; it refused {left_out}, which the manifest lists" if left_out else ""
            log.log(level, "%s has snapshot %s, with %s%s", queue.subject, delivery.snapshot.id, size, refused)
        queue.status.last_success, queue.status.is_failing = time.time(), False
        self._problems.clear(queue.subject)
        with self._changed:
            queue.mark_delivered(delivery)
