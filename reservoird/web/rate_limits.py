"""Keeps requests from taking the interpreter away from sampling, however many there are."""

import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Generic, TypeVar

T = TypeVar("T")
_REST = 4  # seconds for each second of work
_STINT = 0.002


class CachedAnswer(Generic[T]):
    """An answer that is worked out by one thread at a time, and given again while that thread's rest lasts."""

    def __init__(self, work: Callable[[], T]) -> None:
        self._work = work
        self._lock = threading.Lock()
        self._last: tuple[float, T] | None = None

    def __call__(self) -> T:
        with self._lock:
            if self._last is None or time.monotonic() >= self._last[0]:
                began = time.thread_time()
                answer = self._work()
                self._last = (time.monotonic() + min(1.0, _REST * (time.thread_time() - began)), answer)
            return self._last[1]


def paced(items: Iterable[T]) -> Iterator[T]:
    """Rests after each short stint of the work of making the items and using them."""
    began = time.thread_time()
    for item in items:
        yield item
        if (worked := time.thread_time() - began) > _STINT:
            time.sleep(min(1.0, _REST * worked))
            began = time.thread_time()
