"""Requests that the daemon makes every few seconds must not leak memory in the Kafka client."""

import gc
import sys

from reservoird.kafka.admin.cluster import Cluster
from reservoird.kafka.connection.clients import Connection


def test_asking_for_topic_ids_leaks_nothing(kafka):
    topics = [kafka.create_topic() for _ in range(8)]
    cluster = Cluster(Connection(kafka.properties))
    layout = cluster.list_topics(topics)

    def objects_after_asking(times):
        for _ in range(times):
            assert len(set(cluster.log_ids(layout, topics).values())) == len(topics)
        gc.collect()
        return sys.getallocatedblocks()

    before = objects_after_asking(50)
    assert objects_after_asking(200) - before < 200 * len(topics) / 2
