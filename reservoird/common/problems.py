"""Failures that last, and that the process waits out."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from reservoird.common.errors import Unavailable
from reservoird.common.logs import Throttle, scrub

log = logging.getLogger(__name__)


class ActiveProblem(NamedTuple):
    message: str
    since: float  # monotonic
    unready: bool


class Problems:
    """What is wrong right now. Each is logged when it begins, now and then while it lasts, and when it ends."""

    def __init__(self, logged: bool = True) -> None:
        self._logged = logged
        self._open: dict[str, ActiveProblem] = {}
        self._throttle = Throttle()

    def report(self, subject: str, message: str, unready: bool = False) -> None:
        known = self._open.get(subject)
        self._open[subject] = ActiveProblem(scrub(message), known.since if known else time.monotonic(), unready)
        if self._logged and self._throttle.allows(subject):
            log.error("%s", message)

    def clear(self, subject: str, recovered: bool = True) -> None:
        if self._open.pop(subject, None) and recovered:
            log.info("%s: working again", subject)

    @contextmanager
    def watching(self, subject: str) -> Iterator[None]:
        """The block's failure is a problem that makes the daemon unready, until the block next succeeds."""
        try:
            yield
        except Unavailable as error:
            self.report(subject, f"{subject}: {error}", unready=True)
        else:
            self.clear(subject)

    def current(self) -> dict[str, ActiveProblem]:
        return self._open.copy()
