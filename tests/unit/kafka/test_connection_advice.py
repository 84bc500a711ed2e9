"""How librdkafka words a failure depends on who wins a race, the broker or the client. The advice must not."""

import logging

import pytest
from confluent_kafka import KafkaError

from reservoird.kafka.connection.clients import Connection

CLOSED = "Disconnected: SSL connection closed by peer"
BROKEN = "Send failed: error:80000020:system library::Broken pipe: tls_retry_write_records failure"
UNVERIFIED = "error:0A000086:SSL routines::certificate verify failed"


def failed(text, milliseconds, state):
    connection = Connection({"security.protocol": "SSL"})
    whole = f"ssl://kafka:9092/bootstrap: {text} (after {milliseconds}ms in state {state})"
    connection.note(KafkaError(KafkaError._TRANSPORT, whole), is_admin=True)
    return connection


@pytest.mark.parametrize(
    ("text", "milliseconds", "state"),
    [
        (f"SSL handshake failed: {CLOSED}: connecting to a PLAINTEXT broker listener?", 3, "SSL_HANDSHAKE"),
        (CLOSED, 3, "SSL_HANDSHAKE"),
        ("Disconnected: connection reset by peer", 0, "SSL_HANDSHAKE"),
        ("error:0A00010B:SSL routines::wrong version number", 0, "SSL_HANDSHAKE"),
        (CLOSED, 2500, "APIVERSION_QUERY"),
        (BROKEN, 1, "APIVERSION_QUERY"),
        (CLOSED, 104, "UP"),
        (CLOSED, 1999, "UP"),
        (BROKEN, 104, "UP"),
        ("Send failed: error:80000068:system library::Connection reset by peer", 104, "UP"),
    ],
)
def test_a_broker_that_hangs_up_at_once_points_to_the_protocol(text, milliseconds, state):
    said = failed(text, milliseconds, state).last_failure
    assert text in said and said.endswith("check that security.protocol, which is SSL, is that of this port")


@pytest.mark.parametrize(
    ("text", "milliseconds", "state"),
    [
        (CLOSED, 2000, "UP"),
        (BROKEN, 61_104, "UP"),
        ("Connect to ipv4#127.0.0.1:9092 failed: Connection refused", 0, "CONNECT"),
        ("Connection setup timed out in state SSL_HANDSHAKE", 30_000, "SSL_HANDSHAKE"),
    ],
)
def test_an_outage_is_not_blamed_on_the_protocol(text, milliseconds, state):
    connection = failed(text, milliseconds, state)
    assert text in connection.last_failure and "security.protocol" not in connection.last_failure
    assert not connection.refused


def test_an_untrusted_broker_that_answers_early_is_still_a_refusal():
    connection = failed(UNVERIFIED, 9, "SSL_HANDSHAKE")
    assert connection.refused and "ssl.ca.location" in connection.last_failure


@pytest.mark.parametrize("text", [CLOSED, BROKEN, "Send failed: Connection reset by peer"])
def test_a_hang_up_that_is_only_logged_is_remembered_in_every_wording(text):
    connection = Connection({"security.protocol": "SSL"})
    logger = connection.open(dict, {})["logger"]
    logger.log(logging.INFO, "%s [%s] %s", "FAIL", "client", f"[thrd:main]: {text} (after 1ms in state UP)")
    assert text in connection.last_failure and "check that security.protocol" in connection.last_failure
