"""Builds the outputs that a config names."""

from reservoird.config.model import Config, FileOutputSettings
from reservoird.kafka.admin.cluster import Cluster
from reservoird.outputs.base import Output
from reservoird.outputs.feedback_guard import GuardedKafkaOutput
from reservoird.outputs.file_output import FileOutput


def open_outputs(config: Config, source: Cluster, identity: str | None) -> dict[str, Output]:
    """Nothing is written. Brokers are asked only about an output whose topic has the name of one that we read.

    Raises WritesToSource if it is that very topic.
    """
    outputs: dict[str, Output] = {}
    for name, settings in config.outputs.items():
        if isinstance(settings, FileOutputSettings):
            outputs[str(name)] = FileOutput(settings)
        else:
            outputs[str(name)] = output = GuardedKafkaOutput(str(name), settings, config, source, identity)
            output.refuse_known_source()
    return outputs
