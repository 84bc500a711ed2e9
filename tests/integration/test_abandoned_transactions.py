"""Transactions that hang on the group's coordinator hold only a bounded number of threads and producers."""

import threading
import weakref

import pytest
from confluent_kafka import Producer

from reservoird.common.errors import Unavailable
from reservoird.kafka.connection.clients import Connection
from reservoird.kafka.produce.records import OutgoingRecord
from reservoird.kafka.transactions import GroupFence, TransactionalProducer
from tests.support.waiting import wait_until


def test_hanging_transactions_are_limited_and_released_when_the_coordinator_answers(kafka, monkeypatch):
    released, producers, topic = threading.Event(), weakref.WeakSet(), kafka.create_topic()
    threads = []

    class Hanging(Producer):
        def send_offsets_to_transaction(self, *_):
            threads.append(threading.current_thread())
            producers.add(self)
            released.wait()

    def write(transactional_id, value, fence=None):
        writer = TransactionalProducer(
            Connection(kafka.properties), transactional_id, {"transaction.timeout.ms": 30_000}
        )
        writer.open()
        with monkeypatch.context() as patch:
            patch.setattr("reservoird.kafka.transactions._CALL_SECONDS", 0.2)
            writer.write([OutgoingRecord(topic, None, value, [])], fence)

    monkeypatch.setattr("reservoird.kafka.transactions.Producer", Hanging)
    monkeypatch.setattr("reservoird.kafka.transactions._MOST_ABANDONED", 2)
    stuck = kafka.name("stuck")
    try:
        for message in ["coordinator does not answer"] * 2 + ["2 transactions .* still wait"] * 3:
            with pytest.raises(Unavailable, match=message):
                write(stuck, b"aborted", lambda: GroupFence(None, {}))
        wait_until(lambda: len(producers) == 2, "two producers to hang")
        write(kafka.name("other"), b"another id")
    finally:
        released.set()

    wait_until(lambda: not producers, "the producers to be released")
    wait_until(lambda: not any(thread.is_alive() for thread in threads), "their threads to end")
    write(stuck, b"after")
    assert [message.value() for message in kafka.read(topic)] == [b"another id", b"after"]
