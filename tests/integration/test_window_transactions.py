"""Records in a transaction that stays open for longer than `idle` and `grace` are not late."""

import time

from confluent_kafka import Producer

from tests.integration.test_windows import at, minutes, windows
from tests.support.engine import MIDNIGHT, SECOND
from tests.support.waiting import wait_until
from tests.support.workspace import entry, uniform


def transactional(kafka):
    producer = Producer({**kafka.properties, "transactional.id": kafka.name("writer")})
    producer.init_transactions(60)
    return producer


def begin(producer, topic, partition, records):
    producer.begin_transaction()
    for record in records:
        producer.produce(topic, record.value, partition=partition, timestamp=record.timestamp)
    assert producer.flush(60) == 0


def test_long_transactions_lose_nothing_and_an_aborted_one_holds_no_window_open(kafka, workspace, start_daemon):
    topic, producer = kafka.create_topic(partitions=2), transactional(kafka)

    def second(n):
        return at(range(MIDNIGHT + n * SECOND, MIDNIGHT + (n + 1) * SECOND, 100))

    kafka.produce(topic, second(0), partition=0)
    begin(producer, topic, 0, second(1))
    daemon = start_daemon(workspace.configure(entry(topic, {"all": uniform(5, window="1s", grace="0s", idle="1s")})))
    daemon.wait_until(lambda: windows(workspace, topic), "the first window")
    time.sleep(6)  # the fault itself: the transaction outlasts `idle` and two surveys
    assert windows(workspace, topic) == [(10, False)]
    producer.commit_transaction(60)
    begin(producer, topic, 0, second(2))
    producer.abort_transaction(60)

    daemon.wait_until(lambda: windows(workspace, topic) == [(10, True)] * 2, "both windows to close")
    daemon.stop()
    assert workspace.latest(topic).manifest["skipped"] == {}


def test_a_transaction_that_is_open_at_the_end_of_a_run_is_sampled_by_the_next(kafka, workspace):
    topic, producer = kafka.create_topic(partitions=2), transactional(kafka)
    settings = entry(topic, {"all": uniform(5, window="1m", grace="0s")})
    kafka.produce(topic, minutes(0, 4), partition=0)
    kafka.produce(topic, minutes(0, 2), partition=1)
    begin(producer, topic, 1, minutes(2, 4))

    workspace.run(settings)
    assert [seen for seen, complete in windows(workspace, topic) if complete] == [40]

    producer.commit_transaction(60)
    wait_until(lambda: len(kafka.read(topic)) == 160, "the commit to reach the partition")
    workspace.run(settings)
    assert windows(workspace, topic) == [(40, True)] * 3 + [(40, False)]
