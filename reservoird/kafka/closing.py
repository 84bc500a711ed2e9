"""Closes a consumer without ever waiting long."""

import logging
import threading

from confluent_kafka import Consumer

log = logging.getLogger(__name__)
_PATIENCE = 2.0


def close(consumer: Consumer) -> None:
    """The client's own has no timeout, and may never return once a broker has gone. Do not use the consumer again."""
    closing = threading.Thread(target=consumer.close, name="closing", daemon=True)
    closing.start()
    closing.join(_PATIENCE)
    if closing.is_alive():
        log.info("a Kafka client is slow to close; going on without it")
