"""What the soak watches."""

import os
from contextlib import suppress
from typing import Any, NamedTuple

import psutil
from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException, TopicPartition

from tests.soak.flatness import Allowance


class Gauge(NamedTuple):
    name: str
    read: Any
    allowance: Allowance


def of_process(name, pid):
    process = psutil.Process(pid)
    return [
        Gauge(f"{name}: resident MB", lambda: process.memory_info().rss / 1e6, Allowance(share=0.03)),
        Gauge(f"{name}: open files", process.num_fds, Allowance(amount=2)),
        Gauge(f"{name}: threads", process.num_threads, Allowance(amount=1)),
    ]


def of_folder(name, folder):
    def kilobytes():
        total = 0
        for parent, _, files in os.walk(folder):
            for file in files:
                with suppress(FileNotFoundError):  # `keep` removed it under us
                    total += os.lstat(os.path.join(parent, file)).st_size
        return total / 1e3

    return Gauge(f"{name} KB", kilobytes, Allowance(share=0.1))


def of_bucket(name, bucket):
    """Objects are counted too, since small ones that are never removed would hardly show in the size."""

    def kilobytes():
        return sum(each["size"] for each in bucket.store.list().collect()) / 1e3

    return [
        Gauge(f"{name} KB", kilobytes, Allowance(share=0.1)),
        Gauge(f"{name} objects", lambda: len(bucket.keys()), Allowance(share=0.1)),
    ]


class StateTopic:
    """Follows the topic to know what compaction would leave. The log's own size depends on the broker's cleaner."""

    def __init__(self, kafka, topic):
        self._sizes = {}
        self._consumer = Consumer({**kafka.properties, "group.id": kafka.name("soak"), "enable.auto.commit": False})
        self._consumer.assign([TopicPartition(topic, 0, OFFSET_BEGINNING)])

    def gauge(self, name):
        return Gauge(f"{name} KB", self._live_kilobytes, Allowance(share=0.1))

    def _live_kilobytes(self):
        while messages := self._consumer.consume(10_000, 0):
            for message in messages:
                if message.error():
                    raise KafkaException(message.error())
                if message.value() is None:
                    self._sizes.pop(message.key(), None)
                else:
                    self._sizes[message.key()] = len(message.key()) + len(message.value())
        return sum(self._sizes.values()) / 1e3

    def close(self):
        self._consumer.close()
