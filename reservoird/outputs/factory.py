"""Builds the outputs that a config names."""

from collections.abc import Callable
from typing import Any

from reservoird.config.model import Config
from reservoird.config.outputs import FileOutputSettings, KafkaOutputSettings, ObjectStoreOutputSettings
from reservoird.kafka.admin.cluster import Cluster
from reservoird.outputs.base import Output
from reservoird.outputs.feedback_guard import GuardedKafkaOutput
from reservoird.outputs.file_output import FileOutput


def open_outputs(config: Config, source: Cluster, identity: str | None) -> dict[str, Output]:
    """Nothing is written. Brokers are asked only about an output whose topic has the name of one that we read.

    Raises WritesToSource if it is that very topic.
    """

    def open_kafka(name: str, settings: KafkaOutputSettings) -> Output:
        output = GuardedKafkaOutput(name, settings, config, source, identity)
        output.refuse_known_source()
        return output

    openers: dict[type, Callable[[str, Any], Output]] = {
        FileOutputSettings: lambda _, settings: FileOutput(settings),
        KafkaOutputSettings: open_kafka,
        ObjectStoreOutputSettings: _open_object_store,
    }
    return {str(name): openers[type(settings)](str(name), settings) for name, settings in config.outputs.items()}


def _open_object_store(_: str, settings: ObjectStoreOutputSettings) -> Output:
    from reservoird.outputs.object_store_output import ObjectStoreOutput  # it needs an extra

    return ObjectStoreOutput(settings)
