"""Makes the topics `orders` and `clicks` on the broker that its argument names, and fills them until it is stopped."""

import json
import random
import signal
import sys
import time

from confluent_kafka import KafkaError, KafkaException, Producer
from confluent_kafka.admin import AdminClient, NewTopic

COUNTRIES = {"US": 50, "DE": 25, "BR": 15, "JP": 9, "NO": 1}
RETENTION = {"retention.bytes": "50000000", "segment.bytes": "10000000"}  # of a partition, so the disk never fills
chance = random.Random()


def order():
    return {
        "country": chance.choices(list(COUNTRIES), list(COUNTRIES.values()))[0],
        # A few have no amount, so that there are skips to look at.
        "amount": round(chance.lognormvariate(3, 1.2) + 0.01, 2) if chance.random() < 0.99 else None,
        "status": 500 if chance.random() < 0.004 else 200,
    }


def click():
    return {"page": f"/products/{int(chance.paretovariate(1))}", "mobile": chance.random() < 0.6}


TOPICS = {"orders": (order, 200), "clicks": (click, 1000)}  # with records a second


def create_topics(settings):
    admin = AdminClient(settings)
    for creation in admin.create_topics([NewTopic(name, 4, config=RETENTION) for name in TOPICS]).values():
        try:
            creation.result()
        except KafkaException as error:
            if error.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
                raise


def main(bootstrap):
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())  # a container's first process has no default action
    settings = {"bootstrap.servers": bootstrap}
    create_topics(settings)
    producer = Producer(settings)
    while True:
        due = time.monotonic() + 0.1
        for topic, (make, rate) in TOPICS.items():
            for _ in range(rate // 10):
                user = f"u{int(20_000 * chance.random() ** 2)}"
                producer.produce(topic, json.dumps({"user": user, **make()}), user)
        while len(producer) > 10_000:  # the broker is away
            producer.poll(1)
        producer.poll(0)
        time.sleep(max(0, due - time.monotonic()))


if __name__ == "__main__":
    main(sys.argv[1])
