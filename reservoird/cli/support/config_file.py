"""Loads a config file for `run` and `check`, and has librdkafka validate the Kafka properties in it."""

from pathlib import Path

from reservoird.config import loader
from reservoird.config.model import Config
from reservoird.kafka.connection.properties import check_property, warn_of_unused


def load(path: Path) -> Config:
    config = loader.load(path, check_property)
    others = {f"outputs.{name}.kafka": output.kafka for name, output in config.kafka_outputs.items()}
    for setting, properties in {"kafka": config.kafka, **others}.items():
        warn_of_unused(properties or {}, f"{path}: {setting}", "`start` under each topic")
    return config
