"""Builds the codec that decodes a topic's records. Modules that the topic does not need are not imported."""

from functools import cache, lru_cache
from importlib import import_module
from typing import TYPE_CHECKING

from reservoird.config.model import Config, Topic
from reservoird.config.registry_settings import SchemaRegistry
from reservoird.decoding.codec import Codec

if TYPE_CHECKING:
    from reservoird.formats.schema_cache import SchemaCache
    from reservoird.kafka.registry_client import RegistryClient


@lru_cache(1)
def _schema_cache(settings: SchemaRegistry) -> "SchemaCache":
    """All topics share one cache, until the registry's settings change."""
    from reservoird.formats.schema_cache import SchemaCache

    @cache
    def registry() -> "RegistryClient":
        """Not before a record names a schema, since the client is slow to import."""
        from reservoird.kafka.registry_client import RegistryClient

        return RegistryClient(settings)

    return SchemaCache(
        lambda schema_id, subject=None: registry().fetch(schema_id, subject),
        lambda: import_module("reservoird.kafka.registry_client"),
    )


def codec_for(config: Config, topic: Topic, name: str | None = None, for_measures: bool = False) -> Codec:
    """Pass the topic's `name` if its config has a pattern instead. With `for_measures`, batches have their paths."""
    paths = [path for sampler in topic.samplers.values() for path in sampler.paths]
    paths += [path for sampler in topic.samplers.values() for path in sampler.measured_paths if for_measures]
    registry, secret, redactor = config.schema_registry, config.redact_secret, None
    if topic.redact.all:
        from reservoird.decoding.redactor import Redactor

        redactor = Redactor(str(topic.name or topic.pattern), topic.redact, secret.revealed if secret else None)
    schema_cache = _schema_cache(registry) if registry else None
    files = {"value": topic.schema, "key": topic.key_schema}
    schemas = {side: file.loaded for side, file in files.items() if file}
    return Codec(paths, topic.format, topic.key_format, schema_cache, redactor, schemas, name or topic.name)
