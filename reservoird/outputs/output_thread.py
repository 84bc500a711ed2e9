"""A thread for each output, so that a slow or failing one holds up nothing else."""

import logging
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from functools import partial
from typing import Any, TypeVar

from reservoird.common.counting import counted
from reservoird.common.errors import ReservoirdError, TooSlow
from reservoird.common.out_of_memory import exit_if_out_of_memory
from reservoird.common.problems import Problems
from reservoird.common.side_by_side import map_side_by_side
from reservoird.engine.status import OutputStatus, Timings
from reservoird.outputs.base import Delivery, Output
from reservoird.outputs.delivery_queue import DeliveryQueue
from reservoird.outputs.published_windows import OverlapsPublishedWindow

log = logging.getLogger(__name__)
_LONGEST_RETRY = 8.0
_SLOW_FAILURE = 1.0
_MOST_RECORDS_TOGETHER, _MOST_BYTES_TOGETHER = 20_000, 8_000_000
_ABORT_SECONDS = 1.5

T = TypeVar("T")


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
        self._thread = threading.Thread(target=self._run, name=f"output-{name}", daemon=True)
        self._thread.start()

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
            self._stopping = self.output.is_stopping = True
            self._changed.notify()

    def abort_long_write(self) -> None:
        """Before the process ends. A transaction left open would hold up its topic's readers until its timeout."""
        self.stop()
        if time.time() - self.output.progressed_at < _ABORT_SECONDS:
            self._thread.join(_ABORT_SECONDS)

    def _next(self) -> Callable[[], None] | None:
        with self._changed:
            while not self._stopping:
                if self._questions:
                    count = min(len(self._questions), self.output.questions_at_once)
                    return partial(self._answer_all, [self._questions.popleft() for _ in range(count)])
                now = time.monotonic()
                if due := self._take_due(now):
                    return partial(self._attempt, *due[0]) if len(due) == 1 else partial(self._attempt_together, due)
                self._changed.wait(
                    min((queue.retry_at - now for queue in self._queues if not queue.is_idle), default=None)
                )
        return None

    def _take_due(self, now: float) -> list[tuple[DeliveryQueue, Delivery]]:
        """The first snapshot of the next queue in turn, and of those after it while they fit in one small write."""
        due: list[tuple[DeliveryQueue, Delivery]] = []
        records = size = 0
        for _ in range(len(self._queues)):
            if not (queue := self._queues[0]).is_idle and queue.retry_at <= now:
                entries = queue.first().snapshot.entries
                records += len(entries)
                fits = self.output.can_write_together and not queue.goes_alone and records <= _MOST_RECORDS_TOGETHER
                size += sum(entry.size for entry in entries) if fits else 0
                if not fits or size > _MOST_BYTES_TOGETHER:
                    if not due:
                        self._queues.rotate(-1)
                    return due or [(queue, queue.first())]
                due.append((queue, queue.first()))
            self._queues.rotate(-1)
        return due

    def _run(self) -> None:
        while work := self._next():
            work()
            del work  # it may be large, and the next may be long in coming

    def _answer_all(self, questions: Sequence[tuple[Callable[[], Any], Future[Any]]]) -> None:
        map_side_by_side(lambda each: self._answer(*each), questions, len(questions))

    def _answer(self, question: Callable[[], Any], answer: Future[Any]) -> None:
        began = time.monotonic()
        try:
            answer.set_result(question())
        except Exception as error:
            exit_if_out_of_memory(error)
            answer.set_exception(error)
            with self._changed:
                while self._questions and time.monotonic() - began > _SLOW_FAILURE:  # each would take as long
                    self._questions.popleft()[1].set_exception(error)

    def _attempt_together(self, due: Sequence[tuple[DeliveryQueue, Delivery]]) -> None:
        began = time.monotonic()
        try:
            results = self.output.write_together([delivery for _, delivery in due])
        except Exception as error:
            exit_if_out_of_memory(error)
            log.debug('the output "%s" tries %d snapshots again, one by one: %s', self.name, len(due), error)
            for queue, _ in due:
                queue.goes_alone = True
            return
        for (queue, delivery), left_out in zip(due, results, strict=True):
            self._note_written(queue, delivery, left_out, time.monotonic() - began)

    def _attempt(self, queue: DeliveryQueue, delivery: Delivery) -> None:
        began = time.monotonic()
        try:
            left_out = self.output.write(delivery)
        except OverlapsPublishedWindow as reason:
            if (cut := delivery.cut_after(reason.end)) is not None:
                return queue.ask_for_cut(cut)
            log.warning("%s does not get the window %s: %s", queue.subject, delivery.snapshot.id, reason)
            queue.status.left_out += len(delivery.snapshot.entries)
            left_out = None
        except Exception as error:
            if not isinstance(error, ReservoirdError):
                log.exception("%s failed unexpectedly", queue.subject)
            with self._changed:
                if queue in self._queues:
                    queue.status.failures += 1
                    queue.status.is_failing = queue.goes_alone = True
                    queue.retry_at = time.monotonic() + queue.retry_after
                    queue.retry_after = min(2 * queue.retry_after, _LONGEST_RETRY)
                    message = f"{queue.subject} failed, and will be retried: {error}"
                    self._problems.report(queue.subject, message, unready=isinstance(error, TooSlow))
            return
        self._note_written(queue, delivery, left_out, time.monotonic() - began)

    def _note_written(self, queue: DeliveryQueue, delivery: Delivery, left_out: int | None, seconds: float) -> None:
        if left_out is not None:
            self._timings.observe(seconds)
            queue.status.left_out += left_out
            queue.status.written += 1
            size = counted(len(delivery.snapshot.entries) - left_out, "record")
            level = logging.WARNING if left_out else logging.INFO
            refused = f"; it refused {left_out}, which the manifest lists" if left_out else ""
            log.log(level, "%s has snapshot %s, with %s%s", queue.subject, delivery.snapshot.id, size, refused)
        queue.status.last_success, queue.status.is_failing = time.time(), False
        self._problems.clear(queue.subject)
        with self._changed:
            if queue in self._queues:  # else what is left in it would seem to wait for ever
                queue.mark_delivered(delivery)
