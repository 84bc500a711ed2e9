"""The rules that span several settings. Each runs on the parts that are valid, so all errors show at once."""

from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

from reservoird.common.suggest import did_you_mean
from reservoird.config import login
from reservoird.config.bucket_settings import StoreOptions
from reservoird.config.extras import why_missing
from reservoird.config.model import Config, Http, Limits, Schedule, StateSettings, Topic
from reservoird.config.outputs import OutputSettings, Place
from reservoird.config.registry_settings import SchemaRegistry
from reservoird.config.section import Found
from reservoird.config.values import Properties, topic_name_problems
from reservoird.decoding.payload_format import HAS_NO_FIELDS, NEEDS_SCHEMA
from reservoird.records.paths import Path
from reservoird.records.redaction_settings import PathEffect, Redact
from reservoird.samplers.settings import Settings

VetProperty: TypeAlias = Callable[[str, str], str | None]


def check(part: Any, vet_property: VetProperty, outputs: list[str]) -> Found:
    """Yields (setting, message) for each mistake in one part of the config. `outputs` has the outputs' names."""
    if isinstance(part, Settings | OutputSettings | StoreOptions):
        yield from part.problems()
    elif isinstance(part, Properties):
        yield from _properties(part, vet_property)
    elif isinstance(part, Topic):
        yield from _topic(part)
    elif isinstance(part, SchemaRegistry):
        yield from part.problems()
        if missing := why_missing("registry"):
            yield "", missing
    elif isinstance(part, Schedule):
        for name in map(str, part.to or ()):
            if name not in outputs:
                yield "to", f'unknown output "{name}"{did_you_mean(name, outputs)}'
    elif isinstance(part, StateSettings):
        if part.dir and part.topic:
            yield "topic", 'give "dir" for one process or "topic" for replicas, not both'
        yield from topic_name_problems("topic", part.topic)
    elif isinstance(part, Http):
        if part.serve_samples and not part.token and not part.listen.is_loopback:
            yield "serve_samples", f"needs http.token, since {part.listen} can be reached from other machines"
    elif isinstance(part, Limits):
        if not 1_000_000 <= part.read_buffer.count <= 2_000_000_000:
            yield "read_buffer", "must be from 1MB to 2GB"
    elif isinstance(part, Config):
        yield from _across_sections(part)


def _properties(properties: Properties, vet_property: VetProperty) -> Found:
    vetted = ((name, vet_property(name, value)) for name, value in properties.items())
    found = [(name, message) for name, message in vetted if message]
    yield from found if found or not properties.is_whole else login.problems(properties)


def _topic(topic: Topic) -> Found:
    if (topic.name is None) == (topic.pattern is None):
        yield "", 'give either "name" or "pattern"'
    yield from topic_name_problems("name", topic.name, '; for a regular expression, use "pattern"')
    formats = {"value": topic.format, "key": topic.key_format}
    for name, sampler in topic.samplers.items():
        if topic.read == "seek" and (reason := why_no_seek(sampler)):
            yield f"samplers.{name}", f'cannot be read by "read: seek": {reason}; use "read: auto" or "scan"'
        yield from ((f"samplers.{name}.{setting}", why) for setting, why in _reveals_redacted(sampler, topic.redact))
        for path in sampler.paths:
            if path.steps and formats.get(path.root) in HAS_NO_FIELDS:
                yield f"samplers.{name}", f"reads {path}, but a {path.root} in {formats[path.root]} has no fields"
        for label, measure in sampler.measures.items():
            for path in measure.paths:
                if why := _why_not_measurable(path, topic.redact, formats):
                    yield f"samplers.{name}.measures.{label}", why
    for path, _ in topic.redact.all:
        if path.steps and formats.get(path.root) in HAS_NO_FIELDS:
            yield "redact", f"names {path}, but a {path.root} in {formats[path.root]} has no fields"


def _reveals_redacted(sampler: Settings, redact: Redact) -> Found:
    """Finds the sampler's settings through which a sample would reveal a redacted field."""
    for setting, path in (("weight", sampler.weight_path), ("time", sampler.time_path)):
        if path and (reach := redact.reach(path)).effect:
            harm = f"{path} is redacted, and the sample's weights or windows would give it away{_cause(reach)}"
            cure = "narrow that rule so that it leaves this path alone" if reach.rule else "add it to keep"
            yield setting, f"{harm}; use another path, or {cure}"
    for setting, path in (("field", sampler.field_path), *(("per", path) for path in sampler.per)):
        # A group that only another spelling of a rule covers is redacted instead.
        if path and (reach := redact.reach(path)).effect == "hidden" and (reach.is_exact or setting == "field"):
            cure = f'use "{path}: hash" under redact' + (" in place of that rule" if reach.rule else "")
            yield setting, f"{path} is redacted, and the sample would give it away{_cause(reach)}; {cure}"


def _why_not_measurable(path: Path, redact: Redact, formats: Mapping[str, str]) -> str | None:
    if path.steps and formats.get(path.root) in HAS_NO_FIELDS:
        return f"reads {path}, but a {path.root} in {formats[path.root]} has no fields"
    if path == Path("size") and redact.all:
        return "size cannot be measured under redact, since it would give a masked value's length away"
    if (reach := redact.reach(path)).effect:
        cure = "narrow that rule so that it leaves this path alone" if reach.rule else "add it to keep"
        return f"{path} is redacted, and the measure would give it away{_cause(reach)}; use another path, or {cure}"
    return None


def _cause(reach: PathEffect) -> str:
    return f" (the rule for {reach.rule} covers it)" if reach.rule else " (keep does not list all of it)"


def why_no_seek(sampler: Settings) -> str | None:
    if sampler.per:
        return '"per" needs every record\'s group'
    if sampler.window:
        return '"window" needs every record\'s time'
    return sampler.why_no_seek()


def _missing_top_settings(topic: Topic, config: Config) -> Found:
    """Finds the topic's settings that need a top-level setting which is not there."""
    for prefix, form, file in (("", topic.format, topic.schema), ("key_", topic.key_format, topic.key_schema)):
        if form in NEEDS_SCHEMA and not (file or config.schema_registry):
            yield f"{prefix}format", f"{form} needs schema_registry, or a file in {prefix}schema"
    if "hash" in topic.redact.rules.values() and not config.redact_secret:
        yield "redact", '"hash" needs redact_secret, since anybody could work out an unkeyed hash of a guess'


def _across_sections(config: Config) -> Found:
    unknown = any(name not in config.outputs for topic in config.topics for name in topic.snapshot.to or ())
    first: dict[object, int] = {}
    for number, topic in enumerate(config.topics):
        key = topic.name or topic.pattern
        if first.setdefault(key, number) != number:
            yield f"topics[{number}]", f'"{key}" is repeated; put all its samplers under topics[{first[key]}]'
        if topic.name and not unknown and len(config.topics) <= 1000 and config.writes_to(topic.name):
            yield f"topics[{number}].name", "is also one of our outputs, so the sample would feed on itself"
        yield from ((f"topics[{number}].{setting}", why) for setting, why in _missing_top_settings(topic, config))
    for name, output in config.kafka_outputs.items():
        for setting in ("topic", "manifest_topic") if config.is_source_cluster(output) else ():
            if getattr(output, setting) == config.state.topic:
                yield f"outputs.{name}.{setting}", "is also state.topic, which must hold nothing but state"
        if output.schema_registry and not config.schema_registry:
            yield f"outputs.{name}.schema_registry", "needs the source's schema_registry too, at the top of the file"
    yield from _shared_places(config)


def _shared_places(config: Config) -> Found:
    first: dict[Place, object] = {}
    for name, output in config.outputs.items():
        if (place := output.place()) and first.setdefault(place, name) != name:
            clash = f'is also the {place.noun} of "{first[place]}"'
            yield f"outputs.{name}.{place.setting}", f"{clash}; give each output its own"
