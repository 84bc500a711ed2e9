"""Deletes records that the replicas have already read, a few at a time, as retention would."""

import threading
import time

from confluent_kafka import KafkaException

from tests.support.offset_gaps import delete_before
from tests.support.waiting import wait_until

_STEPS = 8


class Retention:
    def __init__(self, kafka, topic, log):
        """`log` is the topic's SourceLog."""
        self.deleted = 0  # offsets, over all partitions
        self._kafka = kafka
        self._topic = topic
        self._log = log
        self._starts = {}
        self._lock = threading.Lock()

    def creep(self, ends, seconds):
        """Moves each partition's start to `ends`, which a checkpoint must have reached, in about `seconds`."""
        with self._lock:
            self._insist(self._log.read)
            for steps_left in range(_STEPS, 0, -1):
                time.sleep(seconds / _STEPS)
                for partition, end in ends.items():
                    start = self._starts.get(partition, 0)
                    if (step := (end - start) // steps_left) > 0:
                        self._insist(delete_before, self._kafka, self._topic, start + step, [partition])
                        self._starts[partition] = start + step
                        self.deleted += step

    def _insist(self, action, *arguments):
        def done():
            try:
                action(*arguments)
            except (KafkaException, TimeoutError):  # a broker is restarting
                return False
            return True

        wait_until(done, f"retention in {self._topic}", 300, 0.5)
