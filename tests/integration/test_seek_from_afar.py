"""Several consumers seek side by side when the brokers are far away, and find what one would."""

import random
from collections import deque
from contextlib import closing, contextmanager, suppress
from itertools import islice

import pytest

from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.consume import seek_consumer
from reservoird.kafka.consume.seek_consumer import OffsetOutOfRange, SeekConsumer
from reservoird.kafka.consume.wanted_offsets import WantedOffsets
from tests.support.cli import run_cli
from tests.support.metadata_proxy import MetadataProxy
from tests.support.offset_gaps import delete_before, transact, transactional_producer
from tests.support.sampling import assert_same_records, sample
from tests.support.waiting import wait_until

ROUND_TRIP = 0.02
VALUE, RECORDS = b"1" * 400, 20_000
SMALL_BATCHES = {"batch.size": 16_384}


@contextmanager
def from_afar(kafka, most=6, properties=None, **switches):
    with MetadataProxy(kafka.bootstrap, round_trip=ROUND_TRIP, **switches) as proxy:
        connection = Connection({"bootstrap.servers": proxy.bootstrap, **(properties or {})})
        with closing(SeekConsumer(connection, 96_000_000, 1, most)) as consumer:
            yield consumer, proxy


def load(kafka):
    topic = kafka.create_topic()
    kafka.produce(topic, [VALUE] * RECORDS, properties=SMALL_BATCHES)
    return topic


def choose(count):
    return sorted(random.Random(1).sample(range(RECORDS), count))


def offsets_in(found):
    return sorted(each.offset() for records in found for each in records.messages)


def fetch(consumer, topic, offsets):
    found = deque()
    for _ in consumer.fetch(topic, {0: WantedOffsets(list(offsets))}, found):
        pass
    return offsets_in(found)


def test_the_records_are_those_of_a_scan_among_transactions(kafka):
    topic, producer = kafka.create_topic(partitions=2), transactional_producer(kafka, **SMALL_BATCHES)
    for outcome in ("abort", "commit") * 4 + ("abort",):
        transact(producer, topic, [VALUE] * 3000, 2, outcome)
    producer.begin_transaction()  # returns once the markers are written
    with MetadataProxy(kafka.bootstrap, round_trip=ROUND_TRIP) as proxy:
        sought = sample(proxy.bootstrap, topic, 150, "--read", "seek", "--seek-connections", 3)
    assert_same_records(sought, sample(kafka.bootstrap, topic, 150, "--read", "scan"))
    assert proxy.most_fetching > 1


def test_consumers_open_up_to_the_limit_and_close_when_idle(kafka, monkeypatch):
    topic, offsets = load(kafka), choose(200)
    with from_afar(kafka, most=4) as (consumer, proxy):
        assert fetch(consumer, topic, offsets) == offsets
        assert (proxy.most_fetching, consumer.answered) == (4, 200)
        assert proxy.fetch_waits == {500}
        monkeypatch.setattr(seek_consumer, "_CLOSE_IDLE_AFTER", 0)
        wait_until(lambda: consumer.poll_idle() or len(proxy.fetching) == 1, "one consumer to be left")


def test_the_users_fetch_wait_is_used(kafka):
    with from_afar(kafka, properties={"fetch.wait.max.ms": "2s"}) as (consumer, proxy):
        assert fetch(consumer, load(kafka), [5, 9000]) == [5, 9000]
        assert proxy.fetch_waits == {2000}


def test_a_fetch_held_at_the_logs_end_does_not_block_the_next_seek(kafka):
    topic = load(kafka)
    with from_afar(kafka, properties={"fetch.wait.max.ms": "300000", "socket.timeout.ms": "300000"}) as (consumer, _):
        for _ in range(3):
            found = deque()
            steps = consumer.fetch(topic, {0: WantedOffsets([7, RECORDS - 1])}, found)
            assert len(list(islice(steps, 1000))) < 1000
            assert offsets_in(found) == [7, RECORDS - 1]


def test_a_broker_that_limits_connections(kafka):
    topic, offsets = load(kafka), choose(100)
    with from_afar(kafka, fetch_limit=2) as (consumer, proxy):
        assert fetch(consumer, topic, offsets) == offsets
        assert consumer.seeks_at_once(1) <= proxy.most_fetching == 2


def test_a_fetch_goes_on_after_interruptions_and_a_moved_start(kafka):
    topic, offsets, found = load(kafka), choose(300), deque()
    wanted = {0: WantedOffsets(list(offsets))}
    with from_afar(kafka) as (consumer, proxy):
        for answers in (40, 60, 80):
            with closing(consumer.fetch(topic, wanted, found)) as steps:
                while consumer.answered < answers:
                    next(steps)
        assert proxy.most_fetching > 1
        delete_before(kafka, topic, 12_000)
        with pytest.raises(OffsetOutOfRange):
            list(consumer.fetch(topic, wanted, found))
        wanted[0].skip_to(12_000)
        with suppress(OffsetOutOfRange):  # another consumer's error may have been on its way
            list(consumer.fetch(topic, wanted, found))
        list(consumer.fetch(topic, wanted, found))
    fetched = offsets_in(found)
    assert [offset for offset in fetched if offset >= 12_000] == [offset for offset in offsets if offset >= 12_000]
    assert len(set(fetched)) == len(fetched) == 300 - wanted[0].skipped


@pytest.mark.parametrize("number", [0, -1, 65])
def test_a_number_of_connections_out_of_range(number):
    error = run_cli("sample", "t", "-b", "127.0.0.1:1", f"--seek-connections={number}", expect=2).stderr
    assert "--seek-connections must be from 1 to 64" in error
