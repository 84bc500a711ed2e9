"""Keeps the status current: whether the daemon is ready, and each topic's sizes and rate."""

import logging
import time

from reservoird.daemon.task_manager import TaskManager
from reservoird.engine.status import Status

log = logging.getLogger(__name__)
_EVERY = 0.5
_SMOOTH_OVER = 5.0


class StatusUpdater:
    def __init__(self, status: Status) -> None:
        self._status = status
        self._measured_at = time.monotonic()
        self._covered: dict[str, int] = {}

    def update(self, topics: TaskManager) -> None:
        status, context = self._status, topics.context
        restored = topics.is_complete and context.ownership.is_settled and not any(task.waiting for task in topics)
        if restored and not status.restored:
            log.info("ready")
        status.restored = restored
        status.kafka_errors = context.cluster.connection.errors
        if (elapsed := time.monotonic() - self._measured_at) < _EVERY:
            return
        for task in topics:
            task.measure()
            topic = task.reader.status
            rate = (topic.covered - self._covered.get(task.name, 0)) / elapsed
            topic.rate += (rate - topic.rate) * min(1.0, elapsed / _SMOOTH_OVER)
        self._measured_at += elapsed
        self._covered = {name: topic.covered for name, topic in status.topics.items()}
