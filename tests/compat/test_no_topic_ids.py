"""Kafka 2.8 that still speaks the protocol of 2.7 between brokers, as after an upgrade. Its topics have no ids."""

import pytest

from tests.compat.clusters import kafka_2_8
from tests.support.replicas import both_modes
from tests.support.workspace import entry


@pytest.fixture(scope="module")
def cluster():
    with kafka_2_8(properties={"inter.broker.protocol.version": "2.7"}) as running:
        yield running


def test_both_modes_warn_and_keep_sampling(kafka, tmp_path):
    for workspace in both_modes(tmp_path, kafka):
        topic = kafka.create_topic(partitions=2)
        for seen in (100, 200):
            kafka.produce(topic, [b"1"] * 100)
            stderr = workspace.run(entry(topic), outputs=workspace.both_outputs()).stderr
            assert workspace.latest(topic).manifest["seen"] == seen
            assert "the brokers give no topic id" in stderr
