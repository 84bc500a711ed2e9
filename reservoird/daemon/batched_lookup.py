"""Gathers the loop's questions to the cluster, and asks them together on another thread."""

import logging
import threading
from collections.abc import Callable, Collection, Hashable, Mapping
from concurrent.futures import Future
from typing import Generic, TypeVar

from reservoird.common.errors import Unavailable

log = logging.getLogger(__name__)

Q = TypeVar("Q", bound=Hashable)
A = TypeVar("A")


class BatchedLookup(Generic[Q, A]):
    """Only the loop's thread calls it, and it never blocks.

    An answer always comes from a request that was sent after the question was put, never from one already under way.
    """

    def __init__(self, name: str, look_up: Callable[[Collection[Q]], Mapping[Q, A]]) -> None:
        """`look_up` blocks. It may leave questions out, or raise Unavailable."""
        self._name = name
        self._look_up = look_up
        self._unsent: dict[Q, Future[A | None]] = {}
        self._thread: threading.Thread | None = None

    def ask(self, question: Q) -> Future[A | None]:
        """The result is None if the cluster gave no answer."""
        return self._unsent.setdefault(question, Future())

    def send(self) -> None:
        """Call it often. While a batch is under way, the next one goes on gathering questions."""
        if self._unsent and not (self._thread and self._thread.is_alive()):
            batch, self._unsent = self._unsent, {}
            self._thread = threading.Thread(target=self._answer, args=(batch,), name=self._name, daemon=True)
            self._thread.start()

    def _answer(self, batch: dict[Q, Future[A | None]]) -> None:
        answers: Mapping[Q, A] = {}
        try:
            answers = self._look_up(batch.keys())
        except Unavailable as error:  # MetadataPoller reports an outage
            log.debug("%s: %s", self._name, error)
        except Exception:
            log.exception("asking the cluster failed unexpectedly")
        for question, future in batch.items():
            future.set_result(answers.get(question))
