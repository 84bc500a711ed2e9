"""Loads a config, with the Kafka client judging its own properties."""

import logging
from pathlib import Path

from reservoird.config import loader
from reservoird.config.model import Config
from reservoird.kafka.client import RESERVED
from reservoird.kafka.properties import vet

log = logging.getLogger(__name__)


def load(path: Path) -> Config:
    config = loader.load(path, vet)
    if ignored := sorted(RESERVED & config.kafka.keys()):
        hint = "; use `start` under each topic" if "auto.offset.reset" in ignored else ""
        log.warning("%s: kafka: %s ignored, since reservoird sets it%s", path, ", ".join(ignored), hint)
    return config
