"""From an output's settings to the output."""

from reservoird.config.model import Config, FileOutput
from reservoird.kafka.cluster import Cluster
from reservoird.outputs.base import Output
from reservoird.outputs.file import Files
from reservoird.outputs.kafka import Topics


def open_outputs(config: Config, source: Cluster, identity: str | None) -> dict[str, Output]:
    """Nothing is written, and no broker waited for."""
    outputs: dict[str, Output] = {}
    for name, settings in config.outputs.items():
        if isinstance(settings, FileOutput):
            outputs[str(name)] = Files(settings)
        else:
            outputs[str(name)] = Topics(str(name), settings, config, source, identity)
    return outputs
