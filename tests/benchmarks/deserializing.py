"""The hand-written loops for a registry's formats: `python deserializing.py FORMAT JOB BOOTSTRAP TOPIC RECORDS URL`.

Like those of baselines.py, they import nothing that their job does not need.
"""

import heapq
import json
import random
import sys
from operator import attrgetter, itemgetter

from baselines import PATIENCE, SIZE, TUNED, algorithm_r, assigned
from confluent_kafka import KafkaException
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.serialization import SerializationContext


def avro(client):
    from confluent_kafka.schema_registry.avro import AvroDeserializer

    return AvroDeserializer(client), itemgetter("added"), dict


def protobuf(client):
    """A generated module does the same with the descriptor that it holds. The deserializer needs no client."""
    import base64

    from confluent_kafka.schema_registry.protobuf import ProtobufDeserializer
    from google.protobuf import descriptor_pool, json_format, message_factory

    compiled = base64.b64decode(client.get_latest_version("bench-protobuf-value").schema.schema_str)
    descriptor = descriptor_pool.Default().AddSerializedFile(compiled).message_types_by_name["Edit"]
    return (
        ProtobufDeserializer(message_factory.GetMessageClass(descriptor)),
        attrgetter("added"),
        json_format.MessageToDict,
    )


def weighted(consumer, records, deserialize, context, weight_of):
    heap = []
    for seen in range(records):
        message = consumer.poll(PATIENCE)
        if message.error():
            raise KafkaException(message.error())
        value = deserialize(message.value(), context)
        if (weight := weight_of(value)) > 0:
            score = random.random() ** (1 / weight)
            if len(heap) < SIZE:
                heapq.heappush(heap, (score, seen, value))
            elif score > heap[0][0]:
                heapq.heapreplace(heap, (score, seen, value))
    return [value for _, _, value in heap]


def uniform(consumer, records, deserialize, context, _):
    return [deserialize(value, context) for value in algorithm_r(consumer, records)]


def uniform_decoding_all(consumer, records, deserialize, context, _):
    """What a `DeserializingConsumer` does."""
    sample = []
    for seen in range(records):
        message = consumer.poll(PATIENCE)
        if message.error():
            raise KafkaException(message.error())
        value = deserialize(message.value(), context)
        if seen < SIZE:
            sample.append(value)
        elif (slot := random.randrange(seen + 1)) < SIZE:
            sample[slot] = value
    return sample


def main(form, job, bootstrap, topic, records, url):
    deserialize, weight_of, plain = {"avro": avro, "protobuf": protobuf}[form](SchemaRegistryClient({"url": url}))
    loop = {"weighted": weighted, "uniform": uniform, "uniform-decoding-all": uniform_decoding_all}[job]
    consumer = assigned(job, bootstrap, topic, TUNED)
    for value in loop(consumer, int(records), deserialize, SerializationContext(topic, "value"), weight_of):
        print(json.dumps(plain(value), default=str))
    consumer.close()


if __name__ == "__main__":
    main(*sys.argv[1:])
