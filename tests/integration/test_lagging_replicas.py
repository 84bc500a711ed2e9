"""A replica whose metadata or copy of the state topic is out of date must neither publish from it nor crash."""

import random
import threading
from functools import partial

import pytest
from confluent_kafka import Producer

from reservoird.common.errors import Unavailable
from reservoird.engine.stored import PublishProgress
from reservoird.kafka.admin.cluster import Cluster
from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.produce.records import OutgoingRecord
from reservoird.kafka.transactions import GroupFence, TransactionalProducer
from reservoird.outputs.manifest_index import ManifestIndex
from reservoird.outputs.publisher import Publisher, SnapshotsDue
from reservoird.outputs.window_closer import TopicCheck
from reservoird.state.state_topic import StateTopicStore
from reservoird.state.store import StateKey
from tests.support.engine import EVERY_TYPE, Engine, messages, order
from tests.support.kafka import Record
from tests.support.offset_gaps import transactional_producer
from tests.support.publishing import run_steps
from tests.support.waiting import wait_until


def open_store(kafka, topic):
    store = StateTopicStore(
        Cluster(Connection(kafka.properties)), topic, kafka.name("group"), partial(GroupFence, None)
    )
    store.end_offset()
    return store


def wait_for(store, condition):
    wait_until(lambda: store.poll() or condition(), "the store to follow")


def open_transaction(kafka, topic):
    producer = transactional_producer(kafka)
    producer.begin_transaction()
    producer.produce(topic, key=b"other")
    assert not producer.flush(60)
    return producer


def test_a_publisher_merges_added_partitions_that_it_has_not_heard_of():
    engine, rng = Engine(EVERY_TYPE["uniform"], partitions=4), random.Random(0)
    engine.processor = engine.open_stream([0, 1, 3])  # the owner of 2 has stored nothing yet
    for partition, count in ((0, 10), (1, 10), (3, 500)):
        engine.feed(messages(order(rng) for _ in range(count)), partition)
    whole = engine.snapshot()
    progress = PublishProgress(fingerprint=engine.spec.fingerprint, log_id=engine.spec.log_id, starts={})
    publisher = Publisher(engine.processor, progress, engine.store, {}, None)

    assert run_steps(publisher.publish(2, {}, SnapshotsDue.REGULAR), TopicCheck.UNSURE)

    shown = engine.processor.status.latest.manifest
    assert (shown["size"], shown["seen"], shown["content_id"]) == (4, 520, whole.manifest["content_id"])


def test_a_transaction_that_compaction_has_thinned_is_not_shown_before_what_replaced_it(kafka):
    unit, original, copy = StateKey("t", "s", 0), kafka.name("original"), kafka.name("copy")
    writer, follower = open_store(kafka, original), open_store(kafka, copy)
    writer._writer.write = lambda records, _, write=writer._writer.write, **more: write(records, None, **more)
    for changes in ({"head": b"1"}, {"pane/0": b"2", "head": b"2"}, {"pane/0": b"3"}):
        writer.commit({unit: changes}, {})
    first, _, thinned, replacement = (Record(m.value(), m.key(), m.headers()) for m in kafka.read(original))
    kafka.produce(copy, [first])
    wait_for(follower, lambda: follower.get(unit, "head") == b"1")

    # An open transaction stands for the stretch of log that a lagging follower has yet to fetch.
    kafka.produce(copy, [thinned])
    delay = open_transaction(kafka, copy)
    kafka.produce(copy, [replacement])
    wait_for(follower, lambda: follower._tail.positions[0] >= 2)
    assert (follower.get(unit, "head"), follower.get(unit, "pane/0")) == (b"1", None)

    delay.abort_transaction(60)
    wait_for(follower, lambda: follower.get(unit, "head") != b"1")
    assert (follower.get(unit, "head"), follower.get(unit, "pane/0")) == (b"2", b"3")


def test_a_follower_whose_client_stalls_gets_a_new_one(kafka, monkeypatch):
    monkeypatch.setattr("reservoird.state.state_topic._NEW_CLIENT_AFTER", 2.0)
    store = open_store(kafka, topic := kafka.name("state"))
    store._tail._consumer.unassign()
    kafka.produce(topic, [Record(b"", b"other")])

    end_offset = store.end_offset()

    assert not store.has_read_to(end_offset)
    wait_for(store, lambda: store.has_read_to(end_offset))


def test_a_follower_tells_of_a_transaction_that_stays_open(kafka, monkeypatch):
    monkeypatch.setattr("reservoird.state.state_topic._LONGEST_OPEN_TRANSACTION", 0.5)
    store = open_store(kafka, topic := kafka.name("state"))
    stuck = open_transaction(kafka, topic)

    with pytest.raises(Unavailable, match=f"cannot be read to its end.*find-hanging --topic {topic} "):
        wait_for(store, lambda: store.has_read_to(store.end_offset()))

    stuck.abort_transaction(60)


def test_so_does_the_search_for_windows_that_went_out(kafka, monkeypatch):
    monkeypatch.setattr("reservoird.kafka.consume.tail_consumer._PATIENCE", 0.5)
    topic = kafka.create_topic()
    kafka.produce(topic, [b"{}"])
    stuck = open_transaction(kafka, topic)

    with pytest.raises(Unavailable, match=f"cannot be read to its end.*find-hanging --topic {topic} "):
        ManifestIndex(Cluster(Connection(kafka.properties)), topic, "").refresh(0)

    stuck.abort_transaction(60)


def test_a_fenced_writer_fails_plainly_and_can_write_again(kafka):
    topic, connection = kafka.create_topic(), Connection(kafka.properties)
    stale, rival = (
        TransactionalProducer(connection, kafka.name("id"), {"transaction.timeout.ms": 30_000}) for _ in range(2)
    )
    stale.write([OutgoingRecord(topic, None, b"before", [])], None)
    rival.open()

    with pytest.raises(Unavailable, match="fenced"):
        stale.write([OutgoingRecord(topic, None, b"fenced", [])] * 20, None)

    stale.write([OutgoingRecord(topic, None, b"after", [])], None)
    assert [message.value() for message in kafka.read(topic)] == [b"before", b"after"]


def test_a_writer_walks_away_from_a_coordinator_that_never_answers(kafka, monkeypatch):
    class Hanging(Producer):
        def send_offsets_to_transaction(self, *_):
            released.wait()

    released, topic = threading.Event(), kafka.create_topic()
    writer = TransactionalProducer(Connection(kafka.properties), kafka.name("id"), {"transaction.timeout.ms": 30_000})
    with monkeypatch.context() as patch:
        patch.setattr("reservoird.kafka.transactions.Producer", Hanging)
        writer.open()
        patch.setattr("reservoird.kafka.transactions._CALL_SECONDS", 0.5)
        with pytest.raises(Unavailable, match="coordinator does not answer"):
            writer.write([OutgoingRecord(topic, None, b"unproven", [])], lambda: GroupFence(None, {}))

    writer.write([OutgoingRecord(topic, None, b"after", [])], None)
    released.set()
    assert [message.value() for message in kafka.read(topic)] == [b"after"]
