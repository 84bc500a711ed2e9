"""Keeps asking the coordinator about the group, on a thread of its own, so that the main loop never waits for it."""

import logging
import threading
import time

from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.group.describer import GroupDescriber, GroupDescription

log = logging.getLogger(__name__)
_ASK_EVERY = 3.0
_ASK_EVERY_AFTER_FAILURE = 10.0
_ANSWER_LASTS = 10.0


class GroupMonitor:
    """Its own thread writes the latest description, and the main thread reads it."""

    def __init__(self, connection: Connection) -> None:
        self._describer = GroupDescriber(connection)
        self._answer: tuple[GroupDescription | None, float] = (None, 0.0)  # and when it was asked for
        self._stopping = threading.Event()
        threading.Thread(target=self._run, name="group-monitor", daemon=True).start()

    def latest(self) -> GroupDescription | None:
        """Returns None if there is no recent answer."""
        description, asked_at = self._answer
        return description if time.monotonic() - asked_at < _ANSWER_LASTS else None

    def stop(self) -> None:
        self._stopping.set()

    def _run(self) -> None:
        pause = _ASK_EVERY
        while not self._stopping.wait(pause):
            asked_at, description = time.monotonic(), None
            try:
                description = self._describer.description()
            except Exception:
                log.exception("asking about the group failed unexpectedly")
            self._answer = (description, asked_at)
            pause = _ASK_EVERY if description else _ASK_EVERY_AFTER_FAILURE
