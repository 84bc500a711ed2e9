"""Tracks failures that last, such as an unreachable broker, while the process keeps retrying."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

from reservoird.common.errors import Unavailable
from reservoird.common.logs import Throttle, scrub

log = logging.getLogger(__name__)


class ActiveProblem(NamedTuple):
    """One failure that has not ended yet. If `unready` is set, it makes the readiness check fail."""

    message: str
    since: float  # monotonic
    unready: bool


class Problems:
    """The failures going on now, by subject. Each is logged when it begins, every 30 s, and when it ends.

    The daemon's threads report and clear them, and HTTP threads read a copy through `current`.
    """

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
        """Catches Unavailable in the block and reports it. The daemon is then unready until the block next succeeds."""
        try:
            yield
        except Unavailable as error:
            self.report(subject, f"{subject}: {error}", unready=True)
        else:
            self.clear(subject)

    def current(self) -> dict[str, ActiveProblem]:
        return self._open.copy()
