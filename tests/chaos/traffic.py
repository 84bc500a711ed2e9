"""Steady, light traffic to every partition of a topic, which goes on while brokers come and go."""

import json
import random
import threading
import time
from collections import Counter, deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from confluent_kafka import KafkaException, Producer

from tests.chaos.workload import GRACE_MS, PARTITIONS
from tests.support.engine import MIDNIGHT, order
from tests.support.kafka import QUIET
from tests.support.offset_gaps import transactional_producer
from tests.support.waiting import wait_until

_ROUND_SECONDS = 1.0  # a request costs the brokers far more than a record
_MOST_A_ROUND = 20  # in each partition
# Windows that closed before a partition was added stay closed, which a calm run over the whole log cannot know.
_PUNCTUAL_AT_FIRST = 30
_LONGEST_TRANSACTION_MS = 900_000  # the most that a broker allows by default

FAST_CLOCK = b"fast clock"
"""The key of each record whose time is wrong."""


class Traffic:
    """Writes to one Topic on a thread of its own, with the kind of producer that the Topic names."""

    def __init__(self, kafka, topic, seed):
        self.topic = topic.name
        self.partitions = PARTITIONS  # raise it once the topic has grown
        self.long_transactions = 0  # committed so far
        self._kafka = kafka
        self._has_late_records = topic.has_late_records
        self._bursts = deque()
        self._commit_at = 0.0
        self._writers = {}  # the two overlapping producers, by name
        self._rng = random.Random(seed)
        self._sent = Counter()
        self._began = time.monotonic()
        self._stopping = threading.Event()
        ways = {"plain": self._write_plainly, "transactions": self._write_transactions, "overlapping": self._overlap}
        if topic.producer == "overlapping":
            self._open_transaction("a")  # before any replica can find a partition silent
        writer = ThreadPoolExecutor(1)
        self._writing = writer.submit(ways[topic.producer])
        writer.shutdown(wait=False)

    def stop(self):
        """Returns when the log has stopped growing."""
        self._stopping.set()
        self._writing.result()

    def close(self):
        """Stops, and aborts the transaction that was left open. Call it when nothing reads the topic any more."""
        self.stop()
        for producer in self._writers.values():
            with suppress(KafkaException):
                producer.abort_transaction(10)

    def send_bursts(self, partition, ahead_ms, sizes):
        """After each of the next rounds, a batch of records from a clock that is `ahead_ms` fast."""
        self._bursts.extend((partition, ahead_ms, size) for size in sizes)

    @property
    def has_bursts_to_send(self):
        return bool(self._bursts)

    def delay_commit(self, seconds):
        """The open transaction goes on taking records for so long."""
        self._commit_at = max(self._commit_at, time.monotonic() + seconds)

    @property
    def is_delaying_commit(self):
        return bool(self._commit_at)

    def _write_plainly(self):
        producer = Producer({**self._kafka.properties, **QUIET, "enable.idempotence": True})
        while not self._stopping.wait(_ROUND_SECONDS):
            self._send_round(producer)
            self._send_burst(producer)
            producer.poll(0)
        assert not producer.flush(60), f"records for {self.topic} were not delivered"

    def _write_transactions(self):
        """Some are aborted, so that the log has holes."""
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

    def _overlap(self):
        """Two producers take turns. Each has records in every partition before the other commits.

        So no partition is ever silent, however long a fault stalls them, and a short `idle` must close no window.
        The last transaction stays open for the same reason.
        """
        current, following = "a", "b"
        while not self._stopping.wait(_ROUND_SECONDS):
            commit_at = self._commit_at
            if time.monotonic() < commit_at:
                self._send_round(self._writers[current])
                continue
            self._open_transaction(following)
            try:
                self._writers[current].commit_transaction(60)
            except KafkaException:
                self._start_writer(current)
            if commit_at and commit_at == self._commit_at:
                self._commit_at = 0.0
                self.long_transactions += 1
            current, following = following, current

    def _open_transaction(self, name):
        """Returns when it has records in every partition."""

        def opened():
            if name not in self._writers:
                self._start_writer(name)
            producer, failures = self._writers.pop(name), []
            try:
                producer.begin_transaction()
                for partition in range(self.partitions):
                    self._send(producer, partition, self._now(), on_delivery=lambda error, _: failures.append(error))
            except KafkaException:
                return False
            if not producer.flush(60) and not any(failures):
                self._writers[name] = producer
            return name in self._writers

        wait_until(opened, f"a transaction in {self.topic}", 300)

    def _start_writer(self, name):
        """It also ends the transaction that an earlier one of this name left open."""

        def started():
            with suppress(KafkaException):
                timeout = {"transaction.timeout.ms": _LONGEST_TRANSACTION_MS}
                self._writers[name] = transactional_producer(self._kafka, f"writer-{name}", **timeout, **QUIET)
            return name in self._writers

        self._writers.pop(name, None)
        wait_until(started, f"a producer for {self.topic}", 300, 0.5)

    def _now(self):
        return MIDNIGHT + int(1000 * (time.monotonic() - self._began))

    def _send(self, producer, partition, stamp, key=None, **options):
        value = order(self._rng)
        producer.produce(self.topic, json.dumps(value), key or value["user"], partition, timestamp=stamp, **options)

    def _send_burst(self, producer):
        """Never as a partition's first records, when nothing shows yet which time is right."""
        if self._bursts and self._sent[self._bursts[0][0]] > _PUNCTUAL_AT_FIRST:
            (partition, ahead_ms, size), now = self._bursts[0], self._now()
            for _ in range(size):
                self._send(producer, partition, now + ahead_ms - self._rng.randrange(GRACE_MS // 2), FAST_CLOCK)
            self._bursts.popleft()

    def _send_round(self, producer):
        rng, now = self._rng, self._now()
        for partition in range(self.partitions):
            for _ in range(rng.randint(1, _MOST_A_ROUND)):
                strays = self._has_late_records and self._sent[partition] > _PUNCTUAL_AT_FIRST and rng.random() < 0.05
                stamp = now - rng.randrange(10 * GRACE_MS if strays else GRACE_MS // 2)
                try:
                    self._send(producer, partition, stamp)
                except KafkaException:  # it has not heard of a new partition yet
                    with suppress(KafkaException):
                        producer.list_topics(self.topic, timeout=1)
                    return
                self._sent[partition] += 1
