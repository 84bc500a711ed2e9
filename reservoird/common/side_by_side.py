"""Runs blocking calls on several threads. Unlike a ThreadPoolExecutor's, these do not hold up the process's exit."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import TypeVar

T = TypeVar("T")
R = TypeVar("R")


def map_side_by_side(call: Callable[[T], R], items: Sequence[T], most: int) -> list[R]:
    """Returns the results in order. After a failure it starts no more calls, waits for the others, and raises it."""
    waiting, results, errors = deque(enumerate(items)), dict[int, R](), list[Exception]()

    def work() -> None:
        with suppress(IndexError):  # nothing is waiting
            while not errors:
                number, item = waiting.popleft()
                try:
                    results[number] = call(item)
                except Exception as error:
                    errors.append(error)

    others = [threading.Thread(target=work, daemon=True) for _ in range(min(most, len(items)) - 1)]
    for thread in others:
        thread.start()
    work()
    for thread in others:
        thread.join()
    if errors:
        raise errors[0]
    return [results[number] for number in range(len(items))]
