"""Small, fair, repeatable samples of Kafka topics."""

__version__ = "0.2.0"
