"""Lets replicas tell a large checkpoint, which can take minutes under a quota, from a transaction that is stuck.

A checkpoint's first record has a header with its transaction's timeout, if that is longer than usual.
"""

import logging
import math
import time
from contextlib import suppress

from reservoird.common.errors import Unavailable
from reservoird.kafka.admin.cluster import Cluster
from reservoird.kafka.consume.open_transaction import headers_at
from reservoird.records.record import Headers

log = logging.getLogger(__name__)
USUAL_TIMEOUT = 30
_HEADER = "timeout"
_ASK_EVERY = 10.0


def timeout_header(seconds: float) -> Headers:
    return [(_HEADER, b"%d" % seconds)] if seconds > USUAL_TIMEOUT else []


class LongTransactionWatcher:
    """Looks at the first open transaction in the state topic. StateTopicStore asks it when reading gets nowhere."""

    def __init__(self, cluster: Cluster, topic: str) -> None:
        self._cluster = cluster
        self._topic = topic
        self._ask_at = 0.0
        self._first_offset: int | None = None
        self._expires_at = -math.inf

    def is_one_open(self) -> bool:
        """Whether that transaction has a long timeout, and may still be within it."""
        if time.monotonic() >= self._ask_at:
            with suppress(Unavailable):
                self._look()
            self._ask_at = time.monotonic() + _ASK_EVERY
        return time.monotonic() < self._expires_at

    def _look(self) -> None:
        cluster, topic = self._cluster, self._topic
        stable = cluster.offsets_of(topic, [0], "latest")[0]
        if stable == self._first_offset:
            return
        self._expires_at = -math.inf
        if stable >= cluster.offsets_of(topic, [0], "latest", committed=False)[0]:
            return
        if (headers := headers_at(cluster.connection, topic, 0, stable)) is None:
            return
        self._first_offset = stable
        if (timeout := headers.get(_HEADER) or b"").isdigit():
            self._expires_at = time.monotonic() + int(timeout)
            log.info("waiting up to %d s for a large checkpoint that another replica is writing", int(timeout))
