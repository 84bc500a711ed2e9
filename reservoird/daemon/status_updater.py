"""Keeps the status current: whether the daemon is ready, and each topic's sizes and rate."""

import logging
import time

from reservoird.daemon.task_manager import TaskManager
from reservoird.engine.status import Status

log = logging.getLogger(__name__)
_EVERY = 0.5
_SMOOTH_OVER = 5.0


class StatusUpdater:
    """The loop calls it in every round of periodic work. The web server's threads read what it sets."""

    def __init__(self, status: Status) -> None:
        self._status = status
        self._measured_at = time.monotonic()
        self._covered: dict[str, int] = {}

    def update(self, task_manager: TaskManager) -> None:
        status, context = self._status, task_manager.context
        restored = (
            task_manager.is_complete and context.ownership.has_joined and not any(task.waiting for task in task_manager)
        )
        if restored and not status.restored:
            log.info("ready")
        status.restored = restored
        status.kafka_errors = context.cluster.connection.errors
        if (elapsed := time.monotonic() - self._measured_at) < _EVERY:
            return
        for task in task_manager:
            task.measure()
            topic = task.reader.status
            rate = (topic.covered - self._covered.get(task.name, 0)) / elapsed
            topic.rate += (rate - topic.rate) * min(1.0, elapsed / _SMOOTH_OVER)
        self._measured_at += elapsed
        self._covered = {name: topic.covered for name, topic in status.topics.items()}
