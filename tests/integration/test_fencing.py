"""An owner that has been replaced, and does not know it yet, can change nothing.

The parts are driven by hand, since a whole process that wakes up mostly learns of its loss before it writes.
"""

import contextlib

import pytest
from confluent_kafka import Consumer

from reservoird.common.errors import Unavailable
from reservoird.config.loader import load
from reservoird.kafka.admin.cluster import Cluster
from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.group.membership import generation
from reservoird.outputs.base import Delivery
from reservoird.outputs.factory import open_outputs
from tests.support.engine import Engine, message
from tests.support.owner import Owner
from tests.support.replicas import PROTOCOLS, Replicas
from tests.support.snapshots import read_published
from tests.support.waiting import wait_until
from tests.support.workspace import entry, uniform


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_a_stale_owner_changes_neither_the_state_nor_an_output_nor_latest(kafka, tmp_path, protocol):
    topic, samples = kafka.create_topic(), kafka.name("samples")
    replicas = Replicas(tmp_path / "replicas", kafka, protocol)
    impatient = {"max.poll.interval.ms": 2000} | ({"session.timeout.ms": 2000} if protocol == "classic" else {})
    settings = {"outputs": replicas.both_outputs(topic=samples)}
    engine = Engine(uniform(4))
    older, newer = (engine.feed([message(offset, {})]).snapshot() for offset in range(2))
    older.manifest["id"] = "9" + older.manifest["id"][1:]  # a stale publisher stamps it last
    stale_config = replicas.configure(entry(topic), kafka=replicas.settings["kafka"] | impatient, **settings)

    with contextlib.closing(Owner(stale_config)) as stale:

        def is_evicted():
            return not kafka.admin.describe_consumer_groups([replicas.group])[replicas.group].result(60).members

        wait_until(is_evicted, "the group to give up on the first owner")
        with contextlib.closing(Owner(replicas.configure(entry(topic), **settings))) as rightful:
            rightful.commit(b"rightful")
            for output in ("bus", "disk"):
                rightful.publish(output, newer)

            assert stale.replica.fence(stale.offsets), "only the broker stands in its way"
            with pytest.raises(Unavailable, match="transaction"):
                stale.commit(b"stale")
            with pytest.raises(Unavailable, match="transaction"):
                stale.publish("bus", older)
            rightful.replica.confirm((topic, 0))
            with pytest.raises(Unavailable, match="does not confirm"):  # what a folder asks, having no broker
                stale.replica.confirm((topic, 0))
            stale.publish("disk", older)

    assert [record.value[-8:] for record in replicas.state_log()] == [b"rightful"]
    assert [manifest["seen"] for manifest, _ in read_published(kafka, samples, replicas.manifest_topic)] == [2]
    assert replicas.latest("t", "s").manifest["seen"] == 2
    assert len(replicas.snapshots("t", "s")) == 1


def test_a_publisher_that_returns_is_not_fenced_by_the_one_between(kafka, tmp_path):
    topic, samples = kafka.create_topic(), kafka.name("samples")
    replicas, engine = Replicas(tmp_path / "replicas", kafka), Engine(uniform(4))
    path = replicas.configure(entry(topic), outputs=replicas.both_outputs(topic=samples))
    with contextlib.closing(Owner(path)) as owner:
        config = load(path, lambda *_: None)
        other = open_outputs(config, Cluster(Connection(config.kafka)), None)
        for offset, outputs in enumerate((owner.outputs, other, owner.outputs)):
            snapshot = engine.feed([message(offset, {})]).snapshot()
            snapshot.manifest["id"] = str(offset)
            outputs["bus"].write(Delivery(snapshot, lambda: owner.replica.fence(owner.offsets)))  # a new term's fence

    assert [manifest["seen"] for manifest, _ in read_published(kafka, samples, replicas.manifest_topic)] == [1, 2, 3]


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_the_generation_can_be_read_from_the_clients_metadata(kafka, protocol):
    """The form is private to librdkafka. Should it change, an evicted replica's fence might pass unchecked."""
    topic = kafka.create_topic(partitions=2)
    properties = {**kafka.properties, "group.id": kafka.name("group"), **PROTOCOLS[protocol]}

    def settle(*consumers):
        consumers[-1].subscribe([topic])

        def dealt():
            for consumer in consumers:
                consumer.consume(1, 0)
            return all(len(consumer.assignment()) == 2 // len(consumers) for consumer in consumers)

        wait_until(dealt, "the partitions to be dealt out")
        return generation(consumers[-1].consumer_group_metadata())

    with contextlib.closing(Consumer(properties)) as first, contextlib.closing(Consumer(properties)) as second:
        assert generation(first.consumer_group_metadata()) == -1
        alone = settle(first)
        assert 0 < alone < settle(first, second) < 10
    assert generation(b"another form") is None
