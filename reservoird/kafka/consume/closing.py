"""Closes a consumer without ever waiting long."""

import logging

from confluent_kafka import Consumer

from reservoird.kafka.connection.timeouts import call_with_timeout

log = logging.getLogger(__name__)
_PATIENCE = 2.0


def close(consumer: Consumer) -> None:
    """The client's own has no timeout, and may never return once a broker has gone. Do not use the consumer again."""
    try:
        call_with_timeout(_PATIENCE, consumer.close)
    except TimeoutError:
        log.info("a Kafka client is slow to close; going on without it")
