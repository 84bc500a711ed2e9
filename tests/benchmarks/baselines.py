"""The loops that people write by hand: `python baselines.py LOOP BOOTSTRAP TOPIC RECORDS [PROPERTIES_AS_JSON]`.

Each is measured as a whole process, so this file imports nothing that they would not. They assign themselves the
partitions and are told the number of records, so none waits for a group or for the end of the topic.
"""

import gc
import heapq
import json
import random
import sys

from confluent_kafka import OFFSET_BEGINNING, Consumer, KafkaException, TopicPartition

SIZE = 1000
TUNED = {"fetch.queue.backoff.ms": 10}
PATIENCE = 30


def bare(consumer, records):
    """The ceiling for Python: take batches and look at nothing."""
    gc.disable()
    while records:
        batch = consumer.consume(min(2000, records), PATIENCE)
        if not batch:
            raise TimeoutError(f"{records} records never came")
        records -= len(batch)


def algorithm_r(consumer, records):
    sample = []
    for seen in range(records):
        message = consumer.poll(PATIENCE)
        if message.error():
            raise KafkaException(message.error())
        if seen < SIZE:
            sample.append(message.value())
        elif (slot := random.randrange(seen + 1)) < SIZE:
            sample[slot] = message.value()
    return sample


def weighted_heap(consumer, records):
    """Efraimidis and Spirakis's reservoir, weighted by the JSON field `added`."""
    heap = []
    for _ in range(records):
        message = consumer.poll(PATIENCE)
        if message.error():
            raise KafkaException(message.error())
        value = message.value()
        weight = json.loads(value)["added"]
        if weight > 0:
            score = random.random() ** (1 / weight)
            if len(heap) < SIZE:
                heapq.heappush(heap, (score, value))
            elif score > heap[0][0]:
                heapq.heapreplace(heap, (score, value))
    return [value for _, value in heap]


def count_by_channel(consumer, records):
    """An exact count by group, as fast as Python gets: batches, a decoder for the one field, and no loop in Python."""
    from collections import Counter
    from operator import attrgetter

    import msgspec
    from confluent_kafka import Message

    gc.disable()
    decode = msgspec.json.Decoder(msgspec.defstruct("Edit", [("channel", str)], gc=False)).decode
    counts = Counter()
    while records:
        batch = consumer.consume(min(2000, records), PATIENCE)
        if not batch:
            raise TimeoutError(f"{records} records never came")
        counts.update(map(attrgetter("channel"), map(decode, map(Message.value, batch))))
        records -= len(batch)
    return [json.dumps(counts).encode()]


LOOPS = {
    "bare": (bare, TUNED),
    "poll-tuned": (algorithm_r, TUNED),
    "poll-default": (algorithm_r, {}),
    "json-weighted": (weighted_heap, TUNED),
    "count-by-channel": (count_by_channel, TUNED),
}


def assigned(group, bootstrap, topic, properties):
    consumer = Consumer({"bootstrap.servers": bootstrap, "group.id": group, "enable.auto.commit": False, **properties})
    partitions = consumer.list_topics(topic, timeout=PATIENCE).topics[topic].partitions
    consumer.assign([TopicPartition(topic, partition, OFFSET_BEGINNING) for partition in partitions])
    return consumer


def main(name, bootstrap, topic, records, more="{}"):
    loop, properties = LOOPS[name]
    consumer = assigned(name, bootstrap, topic, properties | json.loads(more))
    for value in loop(consumer, int(records)) or ():
        sys.stdout.buffer.write(value + b"\n")
    consumer.close()


if __name__ == "__main__":
    main(*sys.argv[1:])
