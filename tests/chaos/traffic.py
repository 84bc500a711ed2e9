"""Steady, light traffic to every partition of a topic, which goes on while brokers come and go."""

import json
import random
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from confluent_kafka import KafkaException, Producer

from tests.chaos.workload import GRACE_MS, PARTITIONS
from tests.support.engine import MIDNIGHT, order
from tests.support.kafka import QUIET
from tests.support.logs import transactional_producer

_ROUND_SECONDS = 1.0  # a request costs the brokers far more than a record
_MOST_A_ROUND = 20  # in each partition
# Windows that closed before a partition was added stay closed, which a calm run over the whole log cannot know.
_PUNCTUAL_AT_FIRST = 30


class Traffic:
    """A topic that is sought is written in transactions, some of them aborted, so that its log has holes."""

    def __init__(self, kafka, topic, seed):
        self.topic = topic["name"]
        self.partitions = PARTITIONS  # raise it once the topic has grown
        self._kafka = kafka
        self._rng = random.Random(seed)
        self._sent = Counter()
        self._began = time.monotonic()
        self._stopping = threading.Event()
        writer = ThreadPoolExecutor(1)
        self._writing = writer.submit(self._write_transactions if topic["read"] == "seek" else self._write_plainly)
        writer.shutdown(wait=False)

    def stop(self):
        """Returns when the log has stopped growing."""
        self._stopping.set()
        self._writing.result()

    def _write_plainly(self):
        producer = Producer({**self._kafka.properties, **QUIET, "enable.idempotence": True})
        while not self._stopping.wait(_ROUND_SECONDS):
            self._send_round(producer)
            producer.poll(0)
        assert not producer.flush(60), f"records for {self.topic} were not delivered"

    def _write_transactions(self):
        producer = None
        while not self._stopping.wait(_ROUND_SECONDS) or not producer:
            try:
                producer = producer or transactional_producer(self._kafka, **QUIET)
                producer.begin_transaction()
                self._send_round(producer)
                producer.flush(30)
                (producer.abort_transaction if self._rng.random() < 0.2 else producer.commit_transaction)(30)
            except KafkaException:
                if self._stopping.is_set() and not producer:
                    raise
                producer = None  # the next one ends its transaction

    def _send_round(self, producer):
        rng, now = self._rng, MIDNIGHT + int(1000 * (time.monotonic() - self._began))
        for partition in range(self.partitions):
            for _ in range(rng.randint(1, _MOST_A_ROUND)):
                strays = self._sent[partition] > _PUNCTUAL_AT_FIRST and rng.random() < 0.05
                stamp = now - rng.randrange(10 * GRACE_MS if strays else GRACE_MS // 2)
                value = order(rng)
                try:
                    producer.produce(self.topic, json.dumps(value), value["user"], partition, timestamp=stamp)
                except KafkaException:  # it has not heard of a new partition yet
                    with suppress(KafkaException):
                        producer.list_topics(self.topic, timeout=1)
                    return
                self._sent[partition] += 1
