"""Limits the CPU time of HTTP requests, which share Python's interpreter lock with sampling."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Generic, TypeVar

T = TypeVar("T")
_PAUSE_RATIO = 4  # seconds of pause for each second of work
_WORK_SECONDS = 0.002  # between two pauses


class CachedAnswer(Generic[T]):
    """Caches a function's result for four times the CPU time that it took, and at most a second.

    HTTP threads share it, and only one of them runs the function at a time.
    """

    def __init__(self, work: Callable[[], T]) -> None:
        self._work = work
        self._lock = threading.Lock()
        self._last: tuple[float, T] | None = None

    def __call__(self) -> T:
        with self._lock:
            if self._last is None or time.monotonic() >= self._last[0]:
                began = time.thread_time()
                answer = self._work()
                self._last = (time.monotonic() + min(1.0, _PAUSE_RATIO * (time.thread_time() - began)), answer)
            return self._last[1]


def paced(items: Iterable[T]) -> Iterator[T]:
    """Yields the items, and pauses now and then in proportion to the CPU time spent making and using them."""
    began = time.thread_time()
    for item in items:
        yield item
        if (worked := time.thread_time() - began) > _WORK_SECONDS:
            time.sleep(min(1.0, _PAUSE_RATIO * worked))
            began = time.thread_time()
