"""From a topic's settings to its codec."""

from reservoird.config.model import Config, Topic
from reservoird.records.codec import Codec


def codec_for(config: Config, topic: Topic) -> Codec:
    paths = [path for sampler in topic.samplers.values() for path in sampler.paths]
    return Codec(paths, topic.format, topic.key_format)
