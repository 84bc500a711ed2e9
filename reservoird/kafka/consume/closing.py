"""Closes a consumer with a timeout."""

import logging

from confluent_kafka import Consumer

from reservoird.kafka.connection.timeouts import call_with_timeout

log = logging.getLogger(__name__)
_TIMEOUT = 2.0


def close(consumer: Consumer) -> None:
    """Closes the consumer, or gives up after two seconds. Do not use it again.

    The client's own `close` has no timeout, and may never return once a broker has gone.
    """
    try:
        call_with_timeout(_TIMEOUT, consumer.close)
    except TimeoutError:
        log.info("a Kafka client is slow to close; going on without it")
