"""Makes gaps in the offsets of a topic: by compaction, by transactions, or by deleting its first records."""

import time

from confluent_kafka import Producer, TopicPartition

from tests.support.kafka import Record
from tests.support.waiting import wait_until

COMPACT_SOON = {"cleanup.policy": "compact", "min.cleanable.dirty.ratio": "0", "segment.ms": "500"}


def compact(kafka, topic):
    """For a topic with COMPACT_SOON whose first record in each partition has been superseded."""
    time.sleep(0.6)  # only a write after segment.ms closes the segment, and only a closed one is cleaned
    partitions = kafka.topics()[topic]
    kafka.produce(topic, [Record(b"{}", b"last", partition=partition) for partition in range(partitions)])
    wait_until(
        lambda: all(kafka.first_offset(topic, p) > 0 for p in range(partitions)), f"{topic} to be compacted", 300, 0.3
    )


def transactional_producer(kafka, name="writer", **properties):
    producer = Producer({**kafka.properties, "transactional.id": kafka.name(name), "retry.backoff.ms": 5, **properties})
    producer.init_transactions(60)
    return producer


def transact(producer, topic, values, partitions, outcome):
    """`outcome` is "commit", "abort", or "open" to leave it so."""
    producer.begin_transaction()
    for number, value in enumerate(values):
        producer.produce(topic, value, partition=number % partitions)
    assert not producer.flush(60)
    if outcome != "open":
        getattr(producer, f"{outcome}_transaction")(60)


def delete_before(kafka, topic, offset, partitions=(0,)):
    for deletion in kafka.admin.delete_records([TopicPartition(topic, p, offset) for p in partitions]).values():
        deletion.result(60)
